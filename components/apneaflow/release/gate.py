"""The gate's rules: on the holdout set, and on the cross-validated metrics of all subjects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apneaflow.evaluate.label_audit import Audit
from apneaflow.evaluate.pairing import paired_gain
from apneaflow.evaluate.params import EvaluateParams, ProtocolParams
from apneaflow.evaluate.predictions import EvaluatedNight
from apneaflow.evaluate.subgroups import FEWEST_PEOPLE
from apneaflow.release.metrics import (
    AHI_ERROR,
    EVENT_F1,
    HoldoutNight,
    Metrics,
    holdout_metrics,
    margins,
    regressions,
    side_by_side,
    tally_of,
)
from apneaflow.release.params import ReleaseParams
from apneaflow.release.verdict import HOLDOUT_SET, Comparison, Verdict
from apneaflow.shared.errors import counted

_ACCEPTED = "accepted labels"
_NEW = "new labels"
_PART = 2  # times the margins: on a part of the holdout set, honest models differ by more
_SAME_LABELS = 0.01  # the most that a release's accuracy on a night moves while its labels stay

_BETTER_THAN_GUESSING = 0.9  # the AHI's error, as a share of that of always saying the mean


@dataclass(frozen=True)
class Gate:
    """`current` has the current release's answers for the same nights, or none."""

    candidate: Sequence[HoldoutNight]
    current: Sequence[HoldoutNight]
    accuracy_then: Mapping[str, float]  # of the current release, on the nights it was gated on
    params: ReleaseParams
    intervals: EvaluateParams
    on: str = HOLDOUT_SET

    @property
    def can_measure(self) -> bool:
        found = holdout_metrics(self.candidate) if self.candidate else {}
        return None not in (found.get("auc"), found.get(self.params.metric))

    @property
    def subjects(self) -> int:
        return len({night.person for night in self.candidate})

    def judge(self, blank: Verdict) -> Verdict:
        everyone = self._compare(self.on, [True] * len(self.candidate))
        metrics = {each.name: each for each in everyone.figures}
        if (main := metrics.get(self.params.metric)) is None or "auc" not in metrics:
            reason = (
                f"The gate cannot measure its {self.params.metric}: it needs a holdout set (one "
                "subject in five) that was not trained on, with at least two classes among its "
                f"labels, and has {counted(everyone.people, 'subject')}. "
                "Add subjects to the cohort."
            )
            return blank.adding(reasons=[reason])
        gain = None if main.current is None else round(main.candidate - main.current, 6)
        verdict = blank.model_copy(
            update={
                "people": everyone.people,
                "candidate": main.candidate,
                "candidate_interval": everyone.candidate_interval,
                "current": main.current,
                "difference": gain,
                "difference_interval": everyone.difference_interval,
                "night_accuracy": _night_accuracy(self.candidate),
            }
        ).adding(comparisons=[everyone], reasons=self._too_low(everyone))
        if AHI_ERROR not in metrics and any(night.ahi is not None for night in self.candidate):
            unjudged = "Its AHI was not judged: no holdout subject has an 'ahi' in the cohort."
            verdict = verdict.adding(remarks=[unjudged])
        return self._by_subgroup(self._against(verdict, everyone) if self.current else verdict)

    def judge_floors(self, verdict: Verdict) -> Verdict:
        """Beside a holdout set so small that one easy subject could carry it."""
        reasons = self._too_low(self._compare(self.on, [True] * len(self.candidate)))
        return verdict.adding(reasons=[f"On {self.on}: {reason}" for reason in reasons])

    def judge_shipped(self, verdict: Verdict, name: str) -> Verdict:
        """`current` is that shipped model. The two differ by more than two releases of one model.

        A lab may well want another balance of sensitivity and specificity, so those are free.
        """
        both = self._compare(f"{self.on} against the shipped {name}", [True] * len(self.candidate))
        usual, more = margins(self.params), self.params.cohort_allowance
        allowed = {metric: usual[metric] + more for metric in ("auc", "kappa", EVENT_F1)}
        allowed |= {self.params.metric: usual[self.params.metric] + more}
        allowed |= {AHI_ERROR: usual[AHI_ERROR]}
        reasons = regressions(both, allowed) or self._surely_worse(both)
        remarks = []
        if not any(metric.name == "auc" for metric in both.figures):
            reasons, remarks = [], [f"Too few kinds of label were left to judge it against {name}."]
        verdict = verdict.model_copy(update={"shipped": name})
        return verdict.adding(comparisons=[both], reasons=reasons, remarks=remarks)

    def _too_low(self, everyone: Comparison) -> Iterator[str]:
        params, own = self.params, {each.name: each.candidate for each in everyone.figures}
        if (metric := own[params.metric]) < params.floor:
            yield f"Its {params.metric} of {metric:.3f} is under the floor of {params.floor:g}."
        if (kappa := own.get("kappa", 0)) < params.min_kappa:
            yield (
                f"Its decisions do not beat guessing: kappa is {kappa:.3f}, under the least of "
                f"{params.min_kappa:g}, at a sensitivity of {own['sensitivity']:.0%} and a "
                f"specificity of {own['specificity']:.0%}."
            )

    def _against(self, verdict: Verdict, everyone: Comparison) -> Verdict:
        """A model that learned spoiled labels looks good on a holdout set spoiled alike."""
        now, then, allowed = _night_accuracy(self.current), self.accuracy_then, margins(self.params)
        moves = {night: abs(now[night] - then[night]) for night in now if night in then}
        verdict = verdict.adding(
            reasons=[*regressions(everyone, allowed), *self._relabelled([*moves.values()])]
        )
        accepted = [moves.get(night.signals_digest, 1) <= _SAME_LABELS for night in self.current]
        if all(accepted):
            return verdict
        if not any(accepted):
            remark = "It could not be compared on labels that the current release was gated on."
            return verdict.adding(remarks=[remark])
        old = self._compare(_ACCEPTED, accepted)
        new = self._compare(_NEW, [not each for each in accepted])
        wider = {name: _PART * margin for name, margin in allowed.items()}
        return verdict.adding(
            comparisons=[old, new], reasons=[*regressions(old, wider), *self._surely_worse(new)]
        )

    def _relabelled(self, moves: Sequence[float]) -> Iterator[str]:
        if moves and np.mean(moves) > self.params.max_label_change:
            yield (
                "The holdout set's labels have changed: on the same signals, the current release's "
                f"accuracy has moved by {np.mean(moves):.2f} a night. If the new labels are right, "
                "raise release.max_label_change for this release."
            )

    def _by_subgroup(self, verdict: Verdict) -> Verdict:
        names = dict.fromkeys(name for night in self.candidate for name in night.groups)
        for name in sorted(names):
            group = self._compare(name, [name in night.groups for night in self.candidate])
            if group.people < FEWEST_PEOPLE:
                group = Comparison(on=name, people=group.people, figures=(), too_small=True)
            group = group.model_copy(update={"is_subgroup": True})
            verdict = verdict.adding(comparisons=[group], reasons=self._surely_worse(group))
        return verdict

    def _surely_worse(self, part: Comparison) -> list[str]:
        """Of many small parts one would look worse by chance, so the whole interval must say so."""
        highest = part.difference_interval and part.difference_interval[1]
        if not isinstance(highest, float) or highest >= -self.params.margin:
            return []
        return regressions(part, {self.params.metric: self.params.margin})

    def _compare(self, on: str, chosen: Sequence[bool]) -> Comparison:
        ours, theirs = (
            [night for night, wanted in zip(nights, chosen, strict=False) if wanted]
            for nights in (self.candidate, self.current)
        )
        if not ours:
            return Comparison(on=on, people=0, figures=())
        tally, metric, intervals = tally_of(ours), self.params.metric, self.intervals
        gain = paired_gain(tally, tally_of(theirs), metric, intervals) if theirs else (None, None)
        return Comparison(
            on=on,
            people=tally.people,
            figures=side_by_side(
                holdout_metrics(ours), holdout_metrics(theirs) if theirs else {}, self.params
            ),
            candidate_interval=tally.intervals(intervals.bootstrap_draws, intervals.confidence)[
                metric
            ],
            difference_interval=gain[1],
        )


def _night_accuracy(nights: Sequence[HoldoutNight]) -> dict[str, float]:
    found = {night.signals_digest: tally_of([night]).metrics()["accuracy"] for night in nights}
    return {night: accuracy for night, accuracy in found.items() if accuracy is not None}


@dataclass(frozen=True)
class Results:
    """An experiment's held-out metrics, now or at an earlier time."""

    whose: str
    metrics: Mapping[str, Any]
    protocol: ProtocolParams | None

    @property
    def comparable(self) -> Metrics:
        return {
            **self.metrics,
            AHI_ERROR: self.metrics.get("ahi", {}).get("mean_absolute_error"),
            EVENT_F1: self.metrics.get("events", {}).get("f1"),
        }

    def differs_in(self, other: "Results", *keys: str) -> list[str]:
        return [key for key in keys if self.metrics.get(key) != other.metrics.get(key)]


def judge_regression(
    verdict: Verdict, now: Results, before: Results | None, params: ReleaseParams
) -> Verdict:
    if before and (changed := now.differs_in(before, "protocol", "target", "simulated")):
        remark = f"Its held-out metrics were not compared with {before.whose}'s, which differ in"
        return judge_regression(verdict, now, None, params).adding(
            remarks=[f"{remark} {changed[0]}."]
        )
    comparison = Comparison(
        on="all folds" + (f" against {before.whose}" if before else ""),
        people=now.metrics["people"],
        figures=side_by_side(now.comparable, before.comparable if before else {}, params),
    )
    allowed = margins(params)
    if before and (now.differs_in(before, "people", "nights") or now.protocol != before.protocol):
        more = dict.fromkeys(("kappa", EVENT_F1, params.metric), 3) | {"auc": 1}
        allowed = {name: allowed[name] + more[name] * params.cohort_allowance for name in more}
    return verdict.adding(comparisons=[comparison], reasons=regressions(comparison, allowed))


def ahi_no_better_than_guessing(trials: Sequence[EvaluatedNight]) -> Iterator[str]:
    known = [
        (trial.reference_ahi, trial.estimate.ahi)
        for trial in trials
        if trial.estimate and trial.reference_ahi is not None
    ]
    if len({reference for reference, _ in known}) < 2:
        return
    references, estimates = np.array(known).T
    others_mean = (references.sum() - references) / (len(references) - 1)
    ours, guess = (np.abs(said - references).mean() for said in (estimates, others_mean))
    if ours > _BETTER_THAN_GUESSING * guess:
        yield (
            f"Its AHI does not beat guessing: it errs by {ours:.1f}/h on held-out subjects, and "
            f"telling everyone the cohort's mean errs by {guess:.1f}/h. Check the 'ahi' column."
        )


def judge_labels(verdict: Verdict, audit: Audit, params: ReleaseParams) -> Verdict:
    doubted = [each for each in audit.findings if each.recording not in params.accept_labels]
    if accepted := len(audit.findings) - len(doubted):
        remark = f"Nights that the label audit names, and that are accepted by name: {accepted}."
        verdict = verdict.adding(remarks=[remark])
    if audit.unjudged:
        nights = counted(audit.nights, "night")
        remark = f"The label audit could not judge {len(audit.unjudged)} of {nights}."
        verdict = verdict.adding(remarks=[remark])
    if not doubted:
        return verdict
    reason = (
        f"The labels of {len(doubted)} of its nights do not fit their signals. Mend them, leave "
        "them out, or list them under release.accept_labels."
    )
    return verdict.adding(reasons=[reason], doubted_labels=map(str, doubted))
