"""What is said of drift, on its page and in the terminal."""

from collections.abc import Iterator
from statistics import median

import numpy as np
from markupsafe import Markup

from apneaflow.drift.comparison import Shift, named, title
from apneaflow.drift.evidence import DriftFinding
from apneaflow.reports import wording
from apneaflow.reports.page import render
from apneaflow.reports.plots import plot
from apneaflow.shared.errors import counted

_FEW_SUBJECTS = 8


def drift_page(finding: DriftFinding, evidently_page: str | None = None) -> str:
    first, family = _groups(finding)
    shown = [shift.figure for shift in first]
    shown += [n for n in finding.current if named(n) and n in finding.reference and not first]
    return render(
        "drift.html",
        title=f"{finding.cohort} against {finding.model}",
        finding=finding,
        headline=drift_headline(finding),
        moved=list(_moved(finding)),
        remarks=[*_limits(finding), *_remarks(finding)],
        first=first,
        family=family,
        title_of=title,
        plots=[_subjects_plot(finding, statistic) for statistic in shown],
        evidently_page=evidently_page,
    )


def unmeasured_page(heading: str, reason: str) -> str:
    return render("drift.html", title=heading, finding=None, headline=reason)


def drift_headline(finding: DriftFinding) -> str:
    found = finding.comparison
    if not finding.nights:
        return "No new nights: nothing was compared."
    new = counted(found.current_people, "new subject")
    subjects = f"{new} against the model's {found.reference_people}"
    if found.verdict == "too few people":
        return f"Too few subjects to tell: {subjects}. Even a complete shift could be chance."
    first, family = _groups(finding)
    features = f", and {sum(s.drifted for s in family)} of {len(family)} others" if family else ""
    return (
        f"{found.verdict.capitalize()}: {sum(shift.drifted for shift in first)} of {len(first)} "
        f"named statistics differ{features}; {subjects}."
    )


def drift_lines(finding: DriftFinding, *, names: bool = True) -> list[str]:
    """Without `names`, the nights that could not be read are only counted."""
    remarks = _remarks(finding, names=names)
    return [drift_headline(finding), *_moved(finding), *_limits(finding), *remarks]


def _groups(finding: DriftFinding) -> tuple[list[Shift], list[Shift]]:
    shifts = finding.comparison.shifts
    return [s for s in shifts if s.named], [s for s in shifts if not s.named]


def _moved(finding: DriftFinding) -> Iterator[str]:
    first, family = _groups(finding)
    drifted = {shift.figure: shift for shift in first if shift.drifted}
    for statistic, shift in drifted.items():
        yield f"The {_movement(finding, statistic)} (p {shift.p_value:.2g}){_meaning(shift)}."
    if moved := [shift for shift in family if shift.drifted]:
        yield (
            f"Of {len(family)} features and finer statistics, {len(moved)} moved. The strongest: "
            f"{_movement(finding, moved[0].figure)} (p {moved[0].p_value:.2g})."
        )
    for statistic in finding.comparison.out_of_range:
        if statistic not in drifted:
            yield (
                f"Worth a look, though it could be chance: the {_movement(finding, statistic)}, "
                "beyond all of the model's subjects."
            )


def _movement(finding: DriftFinding, statistic: str) -> str:
    before, now = median(finding.reference[statistic]), median(finding.current[statistic])
    if before == now:
        return f"{title(statistic)} is spread otherwise around {now:.3g}"
    digits = next((n for n in (3, 4) if f"{before:.{n}g}" != f"{now:.{n}g}"), 5)
    verb = "dropped" if now < before else "rose"
    return f"{title(statistic)} {verb} from {before:.{digits}g} to {now:.{digits}g}"


def _meaning(shift: Shift) -> str:
    own, change = named(shift.figure), shift.current_median - shift.reference_median
    meaning = own and change and (own.lower if change < 0 else own.higher)
    return f": {meaning}" if meaning else ""


def _limits(finding: DriftFinding) -> Iterator[str]:
    """What the check could not see."""
    found = finding.comparison
    if found.verdict == "no drift":
        sizes = [f"{s.could_miss:g} in {title(s.figure)}" for s in found.shifts if s.could_miss]
        smaller = f"shifts under about {', '.join(sizes)}; and " if sizes else ""
        yield f"It could have missed {smaller}a fault in only some of the subjects."
        if found.current_people < _FEW_SUBJECTS:
            yield "With so few subjects, only a shift of nearly all of them out of range is found."
    if not finding.nights:
        return
    absent = {
        "the model's manifest lacks them (a model trained anew has them)": [
            name for name in found.not_compared if name not in finding.reference
        ],
        "the new nights lack them": [n for n in found.not_compared if n not in finding.current],
        "too few subjects have them": [
            name
            for name in found.not_compared
            if found.shifts and name in finding.reference and name in finding.current
        ],
    }
    for reason, statistics in absent.items():
        if statistics:
            yield f"Statistics not compared, as {reason}: {', '.join(map(title, statistics))}."
    if found.shifts and all(shift.named for shift in found.shifts) and _has_features(finding):
        yield "The features were not compared: that needs more subjects."


def _has_features(finding: DriftFinding) -> bool:
    return any(name.startswith("feature:") for name in finding.reference)


def _remarks(finding: DriftFinding, *, names: bool = True) -> Iterator[str]:
    if finding.simulated:
        yield wording.SIMULATED
    if finding.nights_trained_on:
        yield f"Nights excluded because the model learned from them: {finding.nights_trained_on}."
    if finding.nights_known:
        yield f"Nights excluded because its cohort already held them: {finding.nights_known}."
    if names:
        yield from (f"{night} is excluded: {reason}" for night, reason in finding.unread.items())
    elif finding.unread:
        yield f"Nights excluded because they could not be read: {len(finding.unread)}."


def _subjects_plot(finding: DriftFinding, statistic: str) -> Markup:
    with plot(title(statistic), "Cumulative share", (3.2, 2.2)) as drawn:
        for name, subjects in (("training", finding.reference), ("new", finding.current)):
            drawn.axes.ecdf(np.asarray(subjects[statistic]), label=name)
        drawn.axes.legend()
    return drawn.svg
