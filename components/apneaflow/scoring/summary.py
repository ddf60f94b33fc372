"""The table and the page of a folder of nights."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path

from apneaflow.formats.csv_out import write_csv
from apneaflow.reports.night.folder import folder_page
from apneaflow.reports.night.machine import machine_cells
from apneaflow.reports.night.wording import severity_span
from apneaflow.scoring.outputs import PAGE_ENDING, SUMMARY_STEM
from apneaflow.shared.annotations import EventKind
from apneaflow.shared.files import write_text
from apneaflow.shared.night_score import NightScore, Oximetry, Study

_COUNT_COLUMNS: dict[EventKind, str] = {
    "obstructive": "obstructive_count",
    "central": "central_count",
    "mixed": "mixed_count",
    "apnea": "untyped_apnea_count",
    "hypopnea": "hypopnea_count",
}


def write_summary(folder: Path, rows: Sequence[tuple[str, NightScore]]) -> Path:
    """Write the table and the page of (stem, result) pairs. Gives the page."""
    nights = [(None if r.status == "error" else stem + PAGE_ENDING, r) for stem, r in rows]
    header = list(_summary_row(None, NightScore(recording="", status="error")))
    cells = (_summary_row(*night).values() for night in nights)
    write_csv(folder / f"{SUMMARY_STEM}.csv", header, cells)
    page = folder / (SUMMARY_STEM + PAGE_ENDING)
    write_text(page, folder_page(nights))
    return page


def _summary_row(page: str | None, result: NightScore) -> dict[str, object]:
    low, high = result.ahi_interval or (None, None)
    no_oximetry = dict.fromkeys(field.name for field in fields(Oximetry))
    chances = (result.night_probabilities or {}).items()
    return {
        "recording": result.recording,
        "status": result.status,
        "screening": result.screening,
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
        "low_oxygen": int(result.low_oxygen is not None),
        "night_probabilities": "; ".join(f"{name}={value}" for name, value in chances),
        "model": result.model,
        "simulated": int(result.simulated),
        "quick": int(result.quick),
        "reason": result.reason,
        "warnings": " ".join(result.warnings),
        "report": page,
        "stages_from": result.stages_from,
        "hypopnea_rule": result.hypopneas,
        **_study_cells(result.study),
        **machine_cells(result.machine),
    }


def _study_cells(study: Study | None) -> dict[str, object]:
    counts = {figures.kind: figures.count for figures in study.by_kind} if study else {}
    longest = study and study.longest_event
    plain = [f.name for f in fields(Study) if f.name not in ("by_kind", "longest_event")]
    return {
        **{column: counts.get(kind) for kind, column in _COUNT_COLUMNS.items()},
        "longest_event_s": longest and longest.duration_s,
        **{name: study and getattr(study, name) for name in plain},
    }
