"""The sentences of a sleep study: a night whose events were timed."""

from collections.abc import Iterator

from apneaflow.shared.annotations import EventKind
from apneaflow.shared.night_score import LEAST_STAGE_MINUTES, NightScore, Study

KIND_NAMES: dict[EventKind, str] = {
    "obstructive": "Obstructive apnea",
    "central": "Central apnea",
    "mixed": "Mixed apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
}
BURDEN = (
    "The hypoxic burden is the area of the falls in SpO2 that follow the events, each under the "
    "highest SpO2 of the 100 s before the event's end (Azarbarzin et al. 2019)."
)
NEXT_STEPS = {
    "unclear": "Have a doctor review the events, above all if there are symptoms.",
    "likely": "Have a doctor review the events: this is no diagnosis.",
}
# The warnings about a scorer's files and marks. notices.py takes them in.
NOTICES = {
    "events_file_kept": "{kept} is not as apneaflow last wrote it, so it was kept, and this "
    "scoring's events are in {written}. To count the kept file, give it with --events.",
}


def _count_line(study: Study) -> str:
    counts = {figures.kind: figures.count for figures in study.by_kind}
    hypopneas = counts.pop("hypopnea", None)
    types = [f"{n:,} {'of no given type' if k == 'apnea' else k}" for k, n in counts.items()]
    typed = any(counts.values()) and len(counts) > 1
    apneas = _counted(sum(counts.values()), "apnea") + (f" ({', '.join(types)})" if typed else "")
    return f"{apneas}." if hypopneas is None else f"{apneas} and {_counted(hypopneas, 'hypopnea')}."


def figure_lines(study: Study) -> list[str]:
    """What the page gives in its tables."""
    indices = {"Apnea": study.apnea_index, "hypopnea": study.hypopnea_index}
    indices["central apnea"] = study.central_index
    known = [f"{name} index {value:.1f}/h" for name, value in indices.items() if value is not None]
    lines = [_count_line(study)]
    if len(known) > 1:  # else the apnea index is the headline
        lines.append(f"{', '.join(known)}.")
    if longest := study.longest_event:
        name = KIND_NAMES[longest.kind].lower()
        lines.append(f"Longest event: {longest.duration_s:.0f} s ({name}).")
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
    if result.hypopneas and study.hypopnea_index is not None:
        yield (
            f"Hypopneas follow the {result.hypopneas} rule: a fall in flow of 30% for 10 s, with a "
            f"fall in SpO2 of {result.hypopneas[0]} points."
        )
    missed = ": hypopneas that end in an arousal alone are missed"
    yield f"Arousals are not scored{'' if study.hypopnea_index is None else missed}."
    if untyped := sum(event.kind == "apnea" for event in events):
        whose = _counted(untyped, "apnea") if len(study.by_kind) > 2 else "the apneas"
        yield f"Without a usable effort belt, the type of {whose} is not given."
    if stood_in := sum(event.from_belts for event in events):
        yield (
            f"The belts stood in for the airflow in {_counted(stood_in, 'event')}, marked on the "
            "timeline. Belts can show an obstructive apnea as a hypopnea."
        )


def why_no_rem_index(study: Study) -> str:
    if study.sleep_minutes is None:
        return "Sleep time, and REM against NREM, need sleep stages."
    if study.rem_minutes is None:
        return "These stages do not tell REM from NREM."
    return f"REM is set against NREM only with {LEAST_STAGE_MINUTES} min of each."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
