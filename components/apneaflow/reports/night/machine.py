"""A CPAP machine's own account of a night, beside the model's: its metrics, words and lane."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from apneaflow.reports.night.packing import pack
from apneaflow.reports.night.study_wording import KIND_NAMES
from apneaflow.shared.annotations import Event, EventKind
from apneaflow.shared.errors import counted
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.recording import Machine, MachineReport, Percentiles

MACHINE_SCORED = (
    "Machine-scored events come from the machine's own rules, and no person has checked them. "
    "The machine sees neither sleep nor oxygen. It tells a central apnea by probing whether the "
    "airway is open."
)
NO_EVENTS = "The machine's own events (EVE.edf) are not among the night's files."
JOIN_A_RING = "To add an oximeter's SpO2 of this night, give its file together with the card."
_KINDS: tuple[EventKind, ...] = ("obstructive", "central", "apnea", "hypopnea")
_SHORTEST_S = 10  # as which a hypopnea without a duration is drawn


def machine_report(machine: Machine, found: Sequence[Event] | None) -> MachineReport:
    """`found` are the events that the night's index counts."""
    report = MachineReport(
        maker=machine.maker,
        date=machine.date.isoformat(),
        sessions=len(machine.sessions),
        hours_of_use=round(machine.hours_of_use, 3),
        pressure_cmh2o=machine.pressure_cmh2o,
        leak_l_min=machine.leak_l_min,
    )
    if machine.events is None:
        return report
    from apneaflow.evaluate.events import match_events

    apneas, hours = _apneas(machine.events), machine.hours_of_use
    return replace(
        report,
        events=machine.events,
        ahi=round(len(machine.events) / hours, 1),
        apnea_index=round(len(apneas) / hours, 1),
        central_index=round(sum(event.kind == "central" for event in apneas) / hours, 1),
        shared_apneas=None if found is None else len(match_events(apneas, _apneas(found))),
    )


def _apneas(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if event.kind != "hypopnea"]


def counts(report: MachineReport) -> dict[EventKind, int]:
    """Of the kinds that a machine scores. Apneas of no type are listed only if there are any."""
    found = Counter(event.kind for event in report.events or ())
    return {kind: found[kind] for kind in (*_KINDS, *found) if found[kind] or kind != "apnea"}


def machine_lines(result: NightScore) -> Iterator[str]:
    """For the terminal."""
    if (report := result.machine) is None:
        return
    yield (
        f"{report.maker} machine: {report.hours_of_use:.2f} h of use in "
        f"{counted(report.sessions, 'session')}."
    )
    spreads = (("Pressure", report.pressure_cmh2o, "cmH2O"), ("Leak", report.leak_l_min, "L/min"))
    for name, spread, unit in spreads:
        if spread:
            yield f"{name}: median {spread.median:.1f} {unit}, 95th percentile {spread.p95:.1f}."
    if report.events is None:
        yield NO_EVENTS
        return
    kinds = counts(report)
    hypopneas = counted(kinds.pop("hypopnea"), "hypopnea")
    types = ", ".join(
        f"{n:,} {'of no given type' if k == 'apnea' else k}" for k, n in kinds.items()
    )
    apneas = counted(sum(kinds.values()), "apnea")
    yield f"Machine-scored AHI {report.ahi:.1f}/h: {apneas} ({types}) and {hypopneas}."
    if line := agreement_line(result):
        yield line


def agreement_line(result: NightScore) -> str | None:
    report = result.machine
    if report is None or report.shared_apneas is None:
        return None
    theirs, ours = (len(_apneas(events or ())) for events in (report.events, result.events))
    if not theirs:
        return None
    return (
        f"apneaflow counts {report.shared_apneas:,} of the machine's {counted(theirs, 'apnea')}, "
        f"and {ours - report.shared_apneas or 'none'} that the machine did not score."
    )


def machine_cells(report: MachineReport | None) -> dict[str, object]:
    """The columns of `summary.csv`."""

    def spread(name: str, found: Percentiles | None) -> dict[str, object]:
        return {f"median_{name}": found and found.median, f"p95_{name}": found and found.p95}

    return {
        "hours_of_use": report and report.hours_of_use,
        **spread("pressure_cmh2o", report.pressure_cmh2o if report else None),
        **spread("leak_l_min", report.leak_l_min if report else None),
        "machine_ahi": report and report.ahi,
        "machine_apnea_index": report and report.apnea_index,
        "machine_central_index": report and report.central_index,
    }


def machine_lanes(
    report: MachineReport | None, duration_s: float, colours: dict[EventKind, str]
) -> Iterator[dict[str, Any]]:
    """The timeline's lane of coloured spans."""
    if report is None or report.events is None:
        return
    kinds = list(counts(report))
    codes = np.full(math.ceil(duration_s), np.nan)
    for event in report.events:
        end_s = event.onset_s + event.duration_s
        start_s = event.onset_s if event.duration_s else max(end_s - _SHORTEST_S, 0)
        codes[int(start_s) : math.ceil(end_s)] = kinds.index(event.kind)
    yield {
        "kind": "faults",
        "title": "Machine-scored",
        "names": [KIND_NAMES[kind] for kind in kinds],
        "colours": [colours[kind] for kind in kinds],
        "values": pack(codes, 1),
        "otherwise": "no event",
    }
