"""The table and the page of a folder of nights."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from itertools import chain, count
from pathlib import Path

from apneaflow.formats.csv_out import without_guard, write_csv
from apneaflow.reports.night.folder import folder_page
from apneaflow.reports.night.machine import machine_cells
from apneaflow.reports.night.wording import severity_span
from apneaflow.scoring.files.earlier import read_record
from apneaflow.scoring.files.outputs import PAGE_ENDING, SUMMARY_STEM
from apneaflow.shared.annotations import EventKind
from apneaflow.shared.files import write_text
from apneaflow.shared.night_score import (
    Agreement,
    CheyneStokes,
    HeartRate,
    NightScore,
    Oximetry,
    Period,
    Sleep,
    Study,
)

_COUNT_COLUMNS: dict[EventKind, str] = {
    "obstructive": "obstructive_count",
    "central": "central_count",
    "mixed": "mixed_count",
    "apnea": "untyped_apnea_count",
    "hypopnea": "hypopnea_count",
}


_NESTED = ("by_kind", "longest_event", "cheyne_stokes")
_Row = dict[str, object]


def update_summary(folder: Path, stem: str, result: NightScore, *, begin: bool) -> Path | None:
    """After one night. With `begin`, other nights in the folder are reason enough for a summary."""
    pages = (page for page in folder.glob(f"*{PAGE_ENDING}") if page.stem != stem)
    has_one = (folder / (SUMMARY_STEM + PAGE_ENDING)).exists() or _listed(folder)
    is_due = has_one or (begin and any(map(read_record, pages)))
    return write_summary(folder, [(stem, result)]) if is_due else None


def write_summary(folder: Path, rows: Sequence[tuple[str, NightScore]]) -> Path:
    """Add (stem, result) pairs to the folder's table and page. Gives the page.

    The nights of other calls stay, each as its own page now has it, and so do a user's columns.
    """
    from filelock import FileLock

    table, page = (folder / (SUMMARY_STEM + ending) for ending in (".csv", PAGE_ENDING))
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / f".{SUMMARY_STEM}.lock"):
        listed = _listed(folder)
        if listed is None and table.exists():  # another program's, or saved in another form
            names = (table.with_stem(f"{SUMMARY_STEM}.kept-{n}") for n in count(1))
            table.rename(next(name for name in names if not name.exists()))
        cells, results = listed or {}, dict(rows) | _recorded(folder)
        shown = {s: _from_row(s, row) for s, row in cells.items() if s not in results} | results
        for stem, result in results.items():
            cells[stem] = cells.get(stem, {}) | _summary_row(_page_of(stem, result), result)
        own = _summary_row(None, NightScore(recording="", status="error"))
        header = [*dict.fromkeys(chain(own, *cells.values()))]
        write_csv(table, header, ([row.get(name) for name in header] for row in cells.values()))
        write_text(page, folder_page([(_page_of(s, shown[s]), shown[s]) for s in cells]))
    return page


def _page_of(stem: str, result: NightScore) -> str | None:
    return None if result.status == "error" else stem + PAGE_ENDING


def _recorded(folder: Path) -> dict[str, NightScore]:
    from pydantic import TypeAdapter

    reader, found = TypeAdapter(NightScore), {}
    for page in sorted(folder.glob(f"*{PAGE_ENDING}")):
        if record := read_record(page):
            with suppress(ValueError):  # of another version: its row stays as it is
                found[page.stem] = reader.validate_python(record["result"])
    return found


def _listed(folder: Path) -> dict[str, _Row] | None:
    """The table's rows by stem. None if there is none that can be read."""
    table = folder / f"{SUMMARY_STEM}.csv"
    with (
        suppress(OSError, ValueError, csv.Error),
        table.open(encoding="utf-8-sig", newline="") as file,
    ):
        reader = csv.DictReader(file, restval="")
        if {"recording", "status", "report"} <= set(reader.fieldnames or ()):
            rows = [{name: without_guard(row[name]) for name in row if name} for row in reader]
            return {r["report"].removesuffix(PAGE_ENDING) or r["recording"]: {**r} for r in rows}
    return None


def _from_row(stem: str, row: _Row) -> NightScore:
    """For the page, of a night that has no record: a failed one, or one of an older version."""
    from pydantic import TypeAdapter

    cells = {name: str(cell) for name, cell in row.items() if cell}
    found: _Row = {f.name: cells[f.name] for f in fields(NightScore) if f.name in cells}
    warnings = cells.get("warnings", "")
    found["warnings"] = [warnings] if warnings else []
    found["low_oxygen"] = warnings if cells.get("low_oxygen") == "1" else None
    found["severity_range"] = cells.get("severity_range", "").split(" to ")
    found["oximetry"] = cells if "odi3" in cells else None
    for name in ("night_probabilities", "sensors", "positions"):
        found.pop(name, None)
    if "ahi" in cells:
        found["ahi_interval"] = [cells.get(end, cells["ahi"]) for end in ("ahi_low", "ahi_high")]
    elif cells.get("status") == "scored":
        found |= {"status": "unscorable", "reason": "It has no AHI: see its report."}
    try:
        return TypeAdapter(NightScore).validate_python(found)
    except ValueError:
        return NightScore(recording=stem, status="error", reason="Its row could not be read.")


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
        **_item_cells(result),
        **machine_cells(result.machine),
    }


def _item_cells(result: NightScore) -> _Row:
    def cells(kind: type, found: object, prefix: str = "") -> _Row:
        return {prefix + each.name: getattr(found, each.name, None) for each in fields(kind)}

    agreement, breathing = result.agreement, result.study and result.study.cheyne_stokes
    scorers = (
        agreement and agreement.reference_ahi,
        result.cohort_ahi,
        result.ahi if result.events_by == "person" else None,
    )
    positions = (
        f"{each.code:g}={each.per_hour}" for each in result.positions if each.per_hour is not None
    )
    return {
        "subject": result.subject,
        **cells(Period, result.period),
        "events_by": result.events_by,
        "events_file": result.events_file,
        **cells(Agreement, agreement),
        "reference_ahi": next((ahi for ahi in scorers if ahi is not None), None),
        "cohort_ahi": result.cohort_ahi,
        **cells(HeartRate, result.heart_rate, "heart_rate_"),
        **cells(Sleep, result.sleep, "sleep_"),
        "position_indices": "; ".join(positions),
        **cells(CheyneStokes, breathing, "cheyne_stokes_"),
        "cheyne_stokes_present": int(breathing.present) if breathing else None,
        "sensors": "; ".join(sensor.label or sensor.role for sensor in result.sensors),
    }


def _study_cells(study: Study | None) -> dict[str, object]:
    counts = {figures.kind: figures.count for figures in study.by_kind} if study else {}
    longest = study and study.longest_event
    plain = [f.name for f in fields(Study) if f.name not in _NESTED]
    return {
        **{column: counts.get(kind) for kind, column in _COUNT_COLUMNS.items()},
        "longest_event_s": longest and longest.duration_s,
        **{name: study and getattr(study, name) for name in plain},
    }
