"""The sentences of a sleep study: a night whose events were timed."""

from collections import Counter
from collections.abc import Iterator

from apneaflow.shared.annotations import EventKind
from apneaflow.shared.errors import counted
from apneaflow.shared.night_score import (
    LEAST_POSITION_MINUTES,
    LEAST_STAGE_MINUTES,
    NightScore,
    Sleep,
    Study,
)

KIND_NAMES: dict[EventKind, str] = {
    "obstructive": "Obstructive apnea",
    "central": "Central apnea",
    "mixed": "Mixed apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
}
BURDEN = (
    "The hypoxic burden is the area of the desaturations that follow the events, each under the "
    "highest SpO2 of the 100 s before the event's end (Azarbarzin et al. 2019)."
)
NEXT_STEPS = {
    "unclear": "Have a doctor review the events, above all if there are symptoms.",
    "likely": "Have a doctor review the events: this is no diagnosis.",
}
_MARK = "a mark of lights off, or --stages, leaves that time out."
_AIRFLOWS = {"thermal": "thermal", "pressure": "nasal pressure", "pap": "PAP", "derived": "derived"}
# The warnings about a scorer's files and marks. notices.py takes them in.
NOTICES = {
    "events_file_kept": "{kept} may hold somebody's work, so it was kept, and this "
    "scoring's events are in {written}. To count the kept file, give it with --events.",
    "events_not_counted": "{left:,} of the {listed} of {file} begin outside the analysed time, "
    "such as in wake or an excluded span, and were not counted.",
    "set_up": "{early} of the {events} events lie in the first {seconds:span}, and the rest of the "
    "night has {rest:.1f} per hour. They may come from the set-up, or from lying awake. Look at "
    f"the start; {_MARK}",
    "breath_hold": "The longest event, an apnea of {length:.0f} s, lies only {seconds:span} into "
    f"the recording, and may be a breath-hold during the set-up. Look at it; {_MARK}",
    "position_not_coded": "The position channel '{label}' does not hold a few steady codes, so "
    "no index is given by position.",
    "no_position": "Positions were named, but the night has no position channel. Name one with "
    "--channel position=LABEL.",
    "position_codes_absent": "None of the named position codes occurs. This night has: {seen}.",
}


def _count_line(study: Study) -> str:
    counts = {figures.kind: figures.count for figures in study.by_kind}
    hypopneas = counts.pop("hypopnea", None)
    types = [f"{n:,} {'of no given type' if k == 'apnea' else k}" for k, n in counts.items()]
    typed = any(counts.values()) and len(counts) > 1
    apneas = counted(sum(counts.values()), "apnea") + (f" ({', '.join(types)})" if typed else "")
    return f"{apneas}." if hypopneas is None else f"{apneas} and {counted(hypopneas, 'hypopnea')}."


def figure_lines(study: Study) -> list[str]:
    """What the page gives in its tables."""
    from apneaflow.reports.night.wording import length  # which imports this module

    indices = {"Apnea": study.apnea_index, "hypopnea": study.hypopnea_index}
    indices["central apnea"] = study.central_index
    known = [f"{name} index {value:.1f}/h" for name, value in indices.items() if value is not None]
    lines = [_count_line(study)]
    if len(known) > 1:  # else the apnea index is the headline
        lines.append(f"{', '.join(known)}.")
    if longest := study.longest_event:
        name = KIND_NAMES[longest.kind].lower()
        lines.append(f"Longest event: {length(longest.duration_s)} ({name}).")
    if study.sleep_minutes is not None:
        lines.append(
            f"Sleep time {study.sleep_minutes:.0f} min, efficiency {study.sleep_efficiency:.0%}."
        )
    if study.rem_index is not None:
        lines.append(f"In REM {study.rem_index:.1f}/h, in NREM {study.nrem_index:.1f}/h.")
    if study.hypoxic_burden is not None:
        lines.append(f"Hypoxic burden {study.hypoxic_burden:.1f} %·min/h.")
    return lines


def rule_lines(result: NightScore) -> Iterator[str]:
    """How the events were scored, and what was not."""
    study, events = result.study, result.events or ()
    if study is None:
        return
    if result.events_by == "person":
        yield "The scorer's own rules apply: the events were not checked against the signals."
        return
    if result.hypopneas and study.hypopnea_index is not None:
        yield (
            f"Hypopneas follow the {result.hypopneas} rule: a flow reduction of 30% for 10 s, with "
            f"a desaturation of {result.hypopneas[0]} points."
        )
    missed = ": hypopneas that end in an arousal alone are missed"
    yield f"Arousals are not scored{'' if study.hypopnea_index is None else missed}."
    if untyped := sum(event.kind == "apnea" for event in events):
        whose = counted(untyped, "apnea") if len(study.by_kind) > 2 else "the apneas"
        yield f"Without a usable effort belt, the type of {whose} is not given."
    if stood_in := sum(event.from_belts for event in events):
        yield (
            f"The belts stood in for the airflow in {counted(stood_in, 'event')}, marked on the "
            "timeline. Belts can show an obstructive apnea as a hypopnea."
        )


def why_no_rem_index(study: Study) -> str:
    if study.sleep_minutes is None:
        return "Sleep time, and REM against NREM, need sleep stages."
    if study.rem_minutes is None:
        return "These stages do not tell REM from NREM."
    return f"REM is set against NREM only with {LEAST_STAGE_MINUTES} min of each."


def whose_lines(result: NightScore) -> Iterator[str]:
    """Whose events were counted, what was marked as excluded, and how a reference agrees."""
    file = f", from {result.events_file}" if result.events_file else ""
    if result.events_by == "person":
        yield f"These events are a scorer's{file}, not the model's."
    elif result.events_by == "both":
        makers = Counter(event.made_by for event in result.all_events)
        yield (
            f"These events are the model's as a person corrected them{file}: {makers['model']:,} "
            f"as the model found them, and {makers['person']:,} added or changed."
        )
    marked = Counter[str]()
    for span in result.excluded:
        if span.made_by == "person":
            marked[span.reason] += round(span.duration_s)
    if parts := [f"{_minutes(s / 60)} ({reason})" for reason, s in marked.items()]:
        yield f"Excluded from every index, as marked: {', '.join(parts)}."
    if (reference := result.reference) and (found := result.agreement):
        unit = "event" if reference.unit == "events" else "apnea window"
        ahi = "" if found.reference_ahi is None else f", an AHI of {found.reference_ahi:.1f}"
        shares = {"precision": found.precision, "recall": found.recall, "F1": found.f1}
        known = ", ".join(f"{name} {v:.2f}" for name, v in shares.items() if v is not None)
        yield (
            f"The reference, {reference.file}, has {counted(reference.marked, unit)}{ahi}. "
            f"This scoring matches {reference.matched:,} of them{f': {known}' if known else ''}."
        )


def item_rows(result: NightScore) -> list[tuple[str, str]]:
    """The AASM's recommended items that this night's signals give, each with its label."""
    rows = []
    if period := result.period:
        day = f" on {period.date}" if period.date else ""
        clocks = f"{period.start}{day} to {period.end}, " if period.start else ""
        rows.append(("Recording", clocks + _minutes(period.recording_minutes)))
        lights = {"off": period.lights_off_s, "on": period.lights_on_s}
        if marks := [f"{k} after {_minutes(s / 60)}" for k, s in lights.items() if s is not None]:
            rows.append(("Lights", ", ".join(marks)))
        if result.status == "scored":
            rows.append(("Monitoring time", f"{_minutes(period.monitoring_minutes)} analysed"))
    if result.sensors:
        names = (
            (each.label or "heartbeats") + (f" ({_AIRFLOWS[each.kind]})" if each.kind else "")
            for each in result.sensors
        )
        rows.append(("Sensors used", ", ".join(names)))
    if heart := result.heart_rate:
        name = "Heart rate" if heart.source == "beats" else "Heart rate, from the pulse"
        ends = f"lowest {heart.lowest:.0f}, highest {heart.highest:.0f}"
        rows.append((name, f"mean {heart.mean:.0f}, {ends} per minute"))
    if result.oximetry and result.oximetry.mean_spo2 is not None:
        rows.append(("Mean SpO2", f"{result.oximetry.mean_spo2:.1f}%"))
    rows += _sleep_rows(result.sleep) if result.sleep else ()
    rows += _position_rows(result)
    if result.study and (found := result.study.cheyne_stokes):
        amount = f"{_minutes(found.minutes)}, {found.per_hour:.1f} events per hour"
        words = "not found" + f" (episodes like it: {amount})" * bool(found.minutes)
        cycle = f"present: {amount}, in cycles of {found.cycle_s or 0:.0f} s"
        rows.append(("Cheyne-Stokes breathing", cycle if found.present else words))
    return rows


def _sleep_rows(sleep: Sleep) -> Iterator[tuple[str, str]]:
    yield "Sleep latency", _minutes(sleep.latency_minutes)
    if sleep.rem_latency_minutes is not None:
        yield "REM latency", f"{_minutes(sleep.rem_latency_minutes)} from sleep onset"
    last = f", and {_minutes(sleep.final_wake_minutes)} after the last sleep"
    yield (
        "Wake after sleep onset",
        _minutes(sleep.waso_minutes) + last * bool(sleep.final_wake_minutes),
    )
    stages = {"N1": sleep.n1_minutes, "N2": sleep.n2_minutes, "N3": sleep.n3_minutes}
    stages = {"NREM": sleep.nrem_minutes} if sleep.n1_minutes is None else stages
    times = [
        f"{name} {_minutes(minutes)} ({minutes / max(sleep.total_minutes, 0.1):.0%})"
        for name, minutes in (stages | {"REM": sleep.rem_minutes}).items()
        if minutes is not None
    ]
    yield "Time in each stage", ", ".join(times or [f"sleep {_minutes(sleep.total_minutes)}"])


def _position_rows(result: NightScore) -> Iterator[tuple[str, str]]:
    study, name = result.study, "apnea index" if result.ahi is None else "AHI"

    def amount(minutes: float, index: float | None) -> str:
        if index is not None:
            return f"{name} {index:.1f}/h in {_minutes(minutes)}"
        short = f"; an index needs {LEAST_POSITION_MINUTES}"
        return _minutes(minutes) + short * (study is not None)

    if study and study.supine_minutes is not None:
        yield "Supine", amount(study.supine_minutes, study.supine_index)
        yield "Non-supine", amount(study.non_supine_minutes or 0, study.non_supine_index)
    for each in result.positions:
        named = f" ({each.name})" if each.name else ""
        yield f"Position code {each.code:g}{named}", amount(each.minutes, each.per_hour)


def limit_lines(result: NightScore) -> Iterator[str]:
    """What the items leave out, and how they were checked."""
    if (study := result.study) is None:
        return
    if result.positions and study.supine_minutes is None:
        yield (
            "Devices code position differently. For the supine index, name the codes as the "
            "device's manual does, such as `--positions 1=supine,2=left`."
        )
    absent = ["arousals", "RERAs", "hypoventilation", "limb movements", "arrhythmias", "snoring"]
    absent += ["position"] * (not result.positions)
    absent += ["Cheyne-Stokes breathing"] * (study.cheyne_stokes is None)
    yield f"Not scored here: {', '.join(absent)}, and the type of a hypopnea."
    simulated = ["the indices by position"] * bool(result.positions)
    simulated += ["Cheyne-Stokes breathing"] * bool(study.cheyne_stokes)
    if simulated:
        yield f"Checked in simulation only: {' and '.join(simulated)}."


def item_lines(result: NightScore) -> list[str]:
    rows = [f"{label}: {value}." for label, value in item_rows(result)]
    return [*rows, *(line.replace("`", "") for line in limit_lines(result))]


def _minutes(minutes: float) -> str:
    return f"{minutes:.0f} min" if minutes >= 1 or not minutes else f"{60 * minutes:.0f} s"
