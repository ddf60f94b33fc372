"""The gate's rules on the cross-validated figures, which rest on everyone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apneaflow.evaluate.label_audit import Audit
from apneaflow.evaluate.params import ProtocolParams
from apneaflow.evaluate.predictions import EvaluatedNight
from apneaflow.release.figures import (
    AHI_ERROR,
    EVENT_F1,
    Figures,
    margins,
    regressions,
    side_by_side,
)
from apneaflow.release.params import ReleaseParams
from apneaflow.release.verdict import Comparison, Verdict

_BETTER_THAN_GUESSING = 0.9  # the AHI's error, as a share of that of always saying the mean


@dataclass(frozen=True)
class Results:
    """An experiment's held-out figures, now or at an earlier time."""

    whose: str
    metrics: Mapping[str, Any]
    protocol: ProtocolParams | None

    @property
    def figures(self) -> Figures:
        return {
            **self.metrics,
            AHI_ERROR: self.metrics.get("ahi", {}).get("mean_absolute_error"),
            EVENT_F1: self.metrics.get("events", {}).get("f1"),
        }

    def differs_in(self, other: "Results", *keys: str) -> list[str]:
        return [key for key in keys if self.metrics.get(key) != other.metrics.get(key)]


def judge_fall(
    verdict: Verdict, now: Results, before: Results | None, params: ReleaseParams
) -> Verdict:
    if before and (changed := now.differs_in(before, "protocol", "target", "simulated")):
        remark = f"Its held-out figures were not compared with {before.whose}'s, which differ in"
        return judge_fall(verdict, now, None, params).adding(remarks=[f"{remark} {changed[0]}."])
    comparison = Comparison(
        on="all folds" + (f" against {before.whose}" if before else ""),
        people=now.metrics["people"],
        figures=side_by_side(now.figures, before.figures if before else {}, params),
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
            f"Its AHI does not beat guessing: it errs by {ours:.1f}/h on held-out people, and "
            f"telling everyone the cohort's mean errs by {guess:.1f}/h. Check the 'ahi' column."
        )


def judge_labels(verdict: Verdict, audit: Audit, params: ReleaseParams) -> Verdict:
    doubted = [each for each in audit.findings if each.recording not in params.accept_labels]
    if accepted := len(audit.findings) - len(doubted):
        remark = f"Nights that the label audit names, and that are accepted by name: {accepted}."
        verdict = verdict.adding(remarks=[remark])
    if audit.unjudged:
        remark = f"The label audit could not judge {len(audit.unjudged)} of {audit.nights} nights."
        verdict = verdict.adding(remarks=[remark])
    if not doubted:
        return verdict
    reason = (
        f"The labels of {len(doubted)} of its nights do not fit their signals. Mend them, leave "
        "them out, or list them under release.accept_labels."
    )
    return verdict.adding(reasons=[reason], doubted_labels=map(str, doubted))
