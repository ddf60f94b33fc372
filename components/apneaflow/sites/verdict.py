"""Whether a model holds at a site. A check fails on evidence, and needs 10 subjects to pass."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from apneaflow.evaluate.subgroups import FEWEST_PEOPLE
from apneaflow.saved.manifest import Manifest
from apneaflow.shared.errors import counted
from apneaflow.shared.severity import MODERATE_AHI
from apneaflow.sites.nights import SiteNight

SiteVerdict = Literal["holds", "does not hold", "cannot tell"]

SUBJECTS_TO_PASS = 10
_CHANCE = 0.05  # of failing a check on a model that just meets it
# Tolerated, per hour or as a share of the mean reference AHI, whichever is more.
_ERROR, _BIAS = (10.0, 1 / 3), (5.0, 1 / 5)
_COVERAGE_SLACK, _AUC_SLACK, _UNANSWERED = 0.1, 0.05, 0.2


@dataclass(frozen=True)
class Criterion:
    name: str
    outcome: Literal["passed", "failed", "open"]
    text: str


@dataclass(frozen=True)
class Judgement:
    verdict: SiteVerdict
    reason: str
    checks: Sequence[Criterion] = ()


def judge_site(
    new: Sequence[SiteNight], metrics: Mapping[str, Any], manifest: Manifest
) -> Judgement:
    """Of one model. `new` are its nights of subjects whom it never saw."""
    if not new:
        return Judgement("cannot tell", "The model has seen every subject of this cohort.")
    checks, measured = [_answers(new, needs_ahi=manifest.ahi is not None)], new
    if manifest.ahi:
        checks += _ahi_checks(new, manifest.ahi.coverage)
        measured = [each for each in new if each.estimate and each.night.ahi is not None]
    if metrics["windows"] or not manifest.ahi:
        checks.append(_ranking(metrics, manifest.metrics))
    if failed := [check.name for check in checks if check.outcome == "failed"]:
        return Judgement("does not hold", f"Failed: {', '.join(failed)}.", checks)
    subjects = len({each.night.person for each in measured})
    if subjects < SUBJECTS_TO_PASS:
        few = f"It takes {SUBJECTS_TO_PASS} new subjects to say that it holds, not {subjects}."
        return Judgement("cannot tell", few, checks)
    # A model that gives an AHI is judged by it: labels for a few nights take nothing away.
    needed = [check for check in checks if check.name != "windows" or not manifest.ahi]
    if undecided := [check.name for check in needed if check.outcome == "open"]:
        return Judgement(
            "cannot tell", f"Neither passed nor failed: {', '.join(undecided)}.", checks
        )
    passed = ", ".join(check.name for check in checks if check.outcome == "passed")
    return Judgement("holds", f"Passed, on {subjects} new subjects: {passed}.", checks)


def over_models(
    judged: Mapping[str, Judgement], nights: Mapping[str, int]
) -> tuple[str, Judgement]:
    """One verdict, and the model that it is of: one that failed, else that of most nights."""
    name = max(judged, key=lambda name: (judged[name].verdict == "does not hold", nights[name]))
    main = judged[name]
    if len(judged) == 1:
        return name, main
    others = " ".join(
        f"{other}, which scored {counted(nights[other], 'night')}: {own.verdict}."
        for other, own in judged.items()
        if other != name
    )
    unproven = sum(nights[other] for other, own in judged.items() if own.verdict != "holds")
    is_partial = main.verdict == "holds" and unproven > _UNANSWERED * sum(nights.values())
    reason = f"{name}, which scored {counted(nights[name], 'night')}: {main.reason} {others}"
    return name, Judgement("cannot tell" if is_partial else main.verdict, reason, main.checks)


def _check(name: str, text: str, subjects: int, *, met: bool, refuted: bool) -> Criterion:
    if refuted:
        return Criterion(name, "failed", text)
    return Criterion(name, "passed" if met and subjects >= SUBJECTS_TO_PASS else "open", text)


def _too_many(shares: Sequence[float], allowed: float) -> bool:
    """`shares` has, for each subject, the share of their nights that went wrong."""
    from scipy.special import bdtrc

    wrong = int(sum(shares) + 1e-9)
    return wrong > 0 and bool(bdtrc(wrong - 1, len(shares), allowed) < _CHANCE)


def _by_subject(values: Sequence[tuple[SiteNight, Any]]) -> Any:
    own = defaultdict(list)
    for each, value in values:
        own[each.night.person].append(value)
    return np.array([np.mean(nights, axis=0) for nights in own.values()])


def _answers(nights: Sequence[SiteNight], *, needs_ahi: bool) -> Criterion:
    lost = [(n, n.score.ahi is None if needs_ahi else n.score.status != "scored") for n in nights]
    shares = _by_subject(lost)
    answered, got = (
        sum(not is_lost for _, is_lost in lost),
        "got an AHI" if needs_ahi else "could be scored",
    )
    text = f"{answered} of {counted(len(nights), 'night')} {got}."
    met, refuted = shares.mean() <= _UNANSWERED, _too_many(shares, _UNANSWERED)
    return _check("nights scored", text, len(shares), met=met, refuted=refuted)


def _ahi_checks(nights: Sequence[SiteNight], coverage: float | None) -> Iterator[Criterion]:
    from scipy.special import stdtrit

    rows = [
        (
            each,
            (
                ahi,
                own.ahi - ahi,
                abs(own.ahi - ahi),
                not min(own.interval) <= ahi <= max(own.interval),
            ),
        )
        for each in nights
        if (own := each.estimate) and (ahi := each.night.ahi) is not None
    ]
    if not rows:
        yield Criterion("AHI", "open", "No new night has both an AHI and a reference: not checked.")
        return
    reference, signed, absolute, missed = _by_subject(rows).T
    subjects = len(reference)
    if reference.max() < MODERATE_AHI or reference.min() >= MODERATE_AHI:
        side = "of 15 or more" if reference.max() < MODERATE_AHI else "under 15"
        yield Criterion(
            "AHI range", "open", f"No new subject has an AHI {side}: not checked there."
        )
    # Metrics are by night, as in the tables; the evidence is by subject.
    _, bias, error, miss_share = np.mean([values for _, values in rows], axis=0)
    for name, values, (least, share), text in (
        ("AHI error", absolute, _ERROR, f"The AHI is off by {error:.1f}/h on average"),
        (
            "AHI bias",
            signed,
            _BIAS,
            f"It reads {abs(bias):.1f}/h too {'low' if bias < 0 else 'high'} on average",
        ),
    ):
        allowed, size = max(least, share * reference.mean()), abs(values.mean())
        doubt = np.inf
        if subjects > 2:
            doubt = stdtrit(subjects - 1, 1 - _CHANCE) * values.std(ddof=1) / np.sqrt(subjects)
        text += f"; {allowed:.1f} is tolerated."
        yield _check(name, text, subjects, met=size <= allowed, refuted=size - doubt > allowed)
    if coverage is None:  # a range promises nothing that could be checked
        return
    held = round((1 - miss_share) * len(rows))
    yield _check(
        "AHI interval",
        f"The {coverage:.0%} interval covers {held} of {counted(len(rows), 'night')}.",
        subjects,
        met=missed.mean() <= 1 - coverage + _COVERAGE_SLACK + 1e-9,
        refuted=_too_many(missed, 1 - coverage),
    )


def _ranking(metrics: Mapping[str, Any], at_home: Mapping[str, Any]) -> Criterion:
    """Against the model's hardest training cohort."""
    parts = [at_home, *at_home.get("by_cohort", {}).values()]
    own = min((part["auc"] for part in parts if part.get("auc") is not None), default=None)
    auc, subjects = metrics["auc"], metrics["people_with_labels"]
    if auc is None or own is None:
        return Criterion("windows", "open", "The labels give no AUC to compare.")
    high = (metrics["intervals"]["auc"] or [None, None])[1] or 1
    text = f"Windows are ranked with an AUC of {auc:.3f}; its hardest own cohort gave {own:.3f}."
    bar = own - _AUC_SLACK
    refuted = subjects >= FEWEST_PEOPLE and high < bar
    return _check("windows", text, subjects, met=auc >= bar, refuted=refuted)
