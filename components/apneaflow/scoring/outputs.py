"""The files that scoring leaves: three for a night, and two for a folder of nights."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path

from apneaflow.formats.clock import origin_at, seconds_of_day
from apneaflow.formats.csv_out import write_csv
from apneaflow.reports.night import night_page
from apneaflow.reports.night_folder import folder_page
from apneaflow.reports.night_wording import predicted_class, severity_span
from apneaflow.scoring.annotations_out import write_annotations
from apneaflow.scoring.model import Model
from apneaflow.shared.files import write_text
from apneaflow.shared.night_score import NightScore, Oximetry
from apneaflow.shared.prepared import Prepared

_PAGE, _WINDOWS, _ANNOTATIONS = OUTPUT_ENDINGS = (".html", ".windows.csv", ".annotations.edf")
SUMMARY_STEM = "summary"  # no night may take it


def write_night(
    folder: Path, stem: str, result: NightScore, night: Prepared | None, model: Model | None
) -> Path | None:
    """Replace what an earlier run left of this night. Gives the page, if the night has one."""
    page, windows, annotations = paths = [folder / (stem + ending) for ending in OUTPUT_ENDINGS]
    manifest = model.manifest if model else None
    text = None if result.status == "error" else night_page(result, night, manifest)
    for path in paths:
        path.unlink(missing_ok=True)
    if text is None:
        return None
    if result.status == "scored":
        _write_windows(windows, result, night)
        write_annotations(annotations, result, night)
    write_text(page, text)
    return page


def write_summary(folder: Path, rows: Sequence[tuple[str, NightScore]]) -> Path:
    """Write the table and the page of (stem, result) pairs. Gives the page."""
    nights = [(None if r.status == "error" else stem + _PAGE, r) for stem, r in rows]
    header = list(_summary_row(None, NightScore(recording="", status="error")))
    cells = (_summary_row(*night).values() for night in nights)
    write_csv(folder / f"{SUMMARY_STEM}.csv", header, cells)
    page = folder / (SUMMARY_STEM + _PAGE)
    write_text(page, folder_page(nights))
    return page


def _write_windows(path: Path, result: NightScore, night: Prepared | None) -> None:
    start = night.recording.start_time if night else None
    two = len(result.classes) == 2
    columns = ["probability"] if two else [f"probability_{name}" for name in result.classes]
    rows = (
        (
            window.start_s,
            window.duration_s,
            start and f"{origin_at(seconds_of_day(start) + window.start_s).start_time:%H:%M:%S}",
            predicted_class(result, window),
            *([window.probability] if two else window.probabilities or [None] * len(columns)),
            int(window.masked),
        )
        for window in result.windows
    )
    write_csv(path, ["start_s", "duration_s", "clock", "predicted", *columns, "masked"], rows)


def _summary_row(page: str | None, result: NightScore) -> dict[str, object]:
    low, high = result.ahi_interval or (None, None)
    no_oximetry = dict.fromkeys(field.name for field in fields(Oximetry))
    chances = (result.night_probabilities or {}).items()
    return {
        "recording": result.recording,
        "status": result.status,
        "ahi": result.ahi,
        "ahi_low": low,
        "ahi_high": high,
        "ahi_interval_kind": result.ahi_interval_kind,
        "ahi_interval_level": result.ahi_interval_level,
        "severity": result.severity,
        "severity_range": severity_span(result),
        "probability_ahi_15": result.probability_ahi_15,
        "analysed_hours": result.analysed_hours if result.time_basis else None,
        "time_basis": result.time_basis,
        **(asdict(result.oximetry) if result.oximetry else no_oximetry),
        "night_probabilities": "; ".join(f"{name}={value}" for name, value in chances),
        "model": result.model,
        "simulated": int(result.simulated),
        "quick": int(result.quick),
        "reason": result.reason,
        "warnings": " ".join(result.warnings),
        "report": page,
    }
