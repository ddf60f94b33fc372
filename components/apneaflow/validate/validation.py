"""Judge a cohort by its nights' inspections."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import get_args

from apneaflow.segment.grid import cut_windows
from apneaflow.segment.labels import label_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.cohort import Cohort, Night
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.prepared import Fault, FaultKind, Input
from apneaflow.shared.stored import Stored
from apneaflow.validate.checks import (
    Check,
    Effect,
    Failure,
    Outcome,
    cohort_checks,
    copy_checks,
    night_checks,
)
from apneaflow.validate.duplicates import SKETCH_MATCHES, matching
from apneaflow.validate.inspection import Inspection
from apneaflow.validate.params import ValidateParams
from apneaflow.validate.suite import Row, SuiteRun, run_checks
from apneaflow.validate.user_outcomes import Further, night_table, row_labels, run_user_suite
from apneaflow.validate.user_suites import UserSuite

_LITTLE_APNEA = 0.05


@dataclass(frozen=True)
class NightSummary:
    cohort: str
    recording: str
    subject: str
    simulated: bool
    duration_s: float
    usable_hours: float
    inputs: tuple[Input, ...]
    faults: tuple[Fault, ...]
    figures: dict[str, float]
    apnea_minutes: float
    normal_minutes: float
    same_signal_as: tuple[int, ...]
    overlaps: tuple[int, ...]  # nights with the same beats at another time
    warnings: tuple[str, ...]


class Validation(Stored):
    nights: tuple[NightSummary, ...]
    outcomes: tuple[Outcome, ...]
    warnings: tuple[str, ...]

    @property
    def set_aside(self) -> dict[int, str]:
        """The first reason of each night that is excluded."""
        failures = reversed(self._failures("set aside"))
        return dict(sorted({f.night: f.found for f in failures if f.night is not None}.items()))

    @property
    def refusals(self) -> list[str]:
        """Why the cohort cannot be used; empty when it can."""
        return [self.describe(failure) for failure in self._failures("stop")]

    def describe(self, failure: Failure) -> str:
        if failure.night is None:
            return failure.found
        return f"{self.nights[failure.night].recording}: {failure.found}"

    def _failures(self, effect: Effect) -> list[Failure]:
        return [
            f for outcome in self.outcomes if outcome.effect == effect for f in outcome.failures
        ]


def validate_cohort(
    nights: Sequence[Night],
    inspected: Iterable[Inspection],
    params: ValidateParams,
    warnings: Sequence[str] = (),
    *,
    suites: Sequence[UserSuite] = (),
    further: Further | None = None,
    keep: Callable[[list[SuiteRun]], None] | None = None,
    checks: Sequence[Check] | None = None,
) -> Validation:
    """`inspected` is read once, so that only one night's labels are in memory.

    `keep` is handed the suites and their results, as Great Expectations' own objects. `checks`
    take the place of all those that training needs.
    """
    inspections, minutes = [], []
    for inspection in inspected:
        inspections.append(inspection.without_labels())
        minutes.append(_labelled_minutes(inspection))
    copies = matching([inspection.signatures for inspection in inspections])
    overlaps = matching([inspection.beat_sketch for inspection in inspections], SKETCH_MATCHES)
    summaries = tuple(map(_summary, nights, inspections, minutes, copies, overlaps))
    rows = [
        _statistics(index, nights, inspections[index], each) for index, each in enumerate(summaries)
    ]
    inputs = dict.fromkeys(name for inspection in inspections for name in inspection.inputs)

    def found(check: Check, index: int) -> str:
        text = inspections[index].error or check.found.format(rows[index][check.column])
        if check.column.startswith("copy_"):
            others = sorted({*copies[index], *overlaps[index]})
            text += f" ({', '.join(nights[other].recording for other in others)})"
        return text

    labelled = dict(zip(row_labels(nights), rows, strict=True))
    run, failing = run_checks("apneaflow-nights", labelled, checks or night_checks(params, inputs))
    runs, notes = [run], list(warnings)
    outcomes = [
        _outcome(check, [Failure(index, found(check, index)) for index in indices])
        for check, indices in failing.items()
    ]
    for user in suites:
        chosen = [i for i, night in enumerate(nights) if night.cohort in user.cohorts]
        if user.cohorts and not chosen:
            notes.append(f"{user.file} was not run: it is for {', '.join(user.cohorts)} only.")
            continue
        table = night_table(nights, rows, further or {})
        run, own = run_user_suite(user, table, chosen or [*range(len(nights))], further or {})
        runs.append(run)
        outcomes += own
    by_night = Validation(nights=summaries, outcomes=tuple(outcomes), warnings=())
    if checks:
        return by_night.model_copy(update={"warnings": tuple(notes)})
    whole = _cohort_statistics(summaries, by_night.set_aside)
    run, failing = run_checks("apneaflow-cohort", {"cohort": whole}, cohort_checks(params))
    outcomes += [
        _outcome(check, [Failure(None, check.found.format(whole[check.column])) for _ in indices])
        for check, indices in failing.items()
    ]
    if keep:
        keep([*runs, run])
    return Validation(nights=summaries, outcomes=tuple(outcomes), warnings=tuple(notes))


def validate_to_measure(
    cohort: Cohort, inspected: Iterable[Inspection], suites: Sequence[UserSuite]
) -> tuple[dict[int, str], list[str]]:
    """For measuring a model: why each night is excluded, by its index, and warnings.

    A poor night is not excluded: to drop it would flatter the model. Raises `RefusedError`.
    """
    validation = validate_cohort(
        cohort.nights,
        inspected,
        ValidateParams(),
        suites=suites,
        further=further_of(cohort),
        checks=[*copy_checks()],
    )
    if refusals := validation.refusals:
        more = [f"and {len(refusals) - 5} more"] * (len(refusals) > 5)
        advice = "`apneaflow check` shows all that is wrong, and how to mend it."
        lines = [f"{cohort.name} failed validation:", *refusals[:5], *more, advice]
        raise RefusedError("\n  ".join(lines))
    warned = (
        f for outcome in validation.outcomes if outcome.effect == "warn" for f in outcome.failures
    )
    return validation.set_aside, [*map(validation.describe, warned)]


def further_of(cohort: Cohort) -> Further:
    return {
        name: {(cohort.name, recording): cell for recording, cell in cells.items()}
        for name, cells in cohort.columns.items()
    }


def _outcome(check: Check, failures: Sequence[Failure]) -> Outcome:
    return Outcome(check.expects, check.effect, check.advice, tuple(failures))


def _labelled_minutes(inspection: Inspection) -> tuple[float, float]:
    """Normal, and with apnea."""
    annotations = inspection.annotations
    rule = WindowParams(length_s=min(max(60, round(inspection.labelled_window_s)), 3600))
    windows = cut_windows(inspection.usable, rule, annotations.window_labels)
    labels = label_windows(windows, annotations, None, rule).labels
    normal, apnea = (int((labels == label).sum()) * windows.duration_s / 60 for label in (0, 1))
    return normal, apnea


def _summary(
    night: Night,
    inspection: Inspection,
    minutes: tuple[float, float],
    copies: tuple[int, ...],
    overlaps: tuple[int, ...],
) -> NightSummary:
    return NightSummary(
        cohort=night.cohort,
        recording=night.recording,
        subject=night.subject,
        simulated=night.simulated,
        duration_s=inspection.duration_s,
        usable_hours=int(inspection.usable.sum()) / 3600,
        inputs=inspection.inputs,
        faults=inspection.faults,
        figures=inspection.figures,
        normal_minutes=minutes[0],
        apnea_minutes=minutes[1],
        same_signal_as=copies,
        overlaps=tuple(other for other in overlaps if other not in copies),
        warnings=inspection.warnings,
    )


def _statistics(
    index: int, nights: Sequence[Night], inspection: Inspection, summary: NightSummary
) -> Row:
    if inspection.error:
        return {"readable": 0}
    fault_s = {
        f"{name}_{kind}_s": 0.0 for name in inspection.inputs for kind in get_args(FaultKind)
    }
    for fault in inspection.faults:
        fault_s[f"{fault.input}_{fault.kind}_s"] += fault.end_s - fault.start_s
    own = [
        other for other in summary.same_signal_as if nights[other].person == nights[index].person
    ]
    recorded_hours = max(inspection.duration_s - inspection.gap_s, 1) / 3600
    return {
        **inspection.figures,
        **fault_s,
        "readable": 1,
        "usable_hours": summary.usable_hours,
        "usable_share": min(summary.usable_hours / recorded_hours, 1),
        "duration_s": summary.duration_s,
        "apnea_minutes": summary.apnea_minutes,
        "labelled_minutes": summary.apnea_minutes + summary.normal_minutes,
        "copy_across_people": len(summary.same_signal_as) - len(own),
        "copy_shifted": len(summary.overlaps),
        "copy_within_person": sum(other < index for other in own),
    }


def _cohort_statistics(nights: Sequence[NightSummary], excluded: dict[int, str]) -> Row:
    apnea: Counter[tuple[str, str]] = Counter()
    normal: Counter[tuple[str, str]] = Counter()
    for index, night in enumerate(nights):
        if index not in excluded:
            apnea[night.cohort, night.subject] += round(night.apnea_minutes)
            normal[night.cohort, night.subject] += round(night.normal_minutes)
    return {
        "set_aside_share": len(excluded) / len(nights),
        "accepted_nights": len(nights) - len(excluded),
        "apnea_classes": (apnea.total() > 0) + (normal.total() > 0),
        "people_with_little_apnea": sum(
            apnea[subject] < _LITTLE_APNEA * (apnea[subject] + normal[subject])
            for subject in normal
        ),
    }
