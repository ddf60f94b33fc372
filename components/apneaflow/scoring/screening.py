"""Whether the AHI is 15 or more. "Unlikely" is said only where the night's evidence agrees."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from apneaflow.ahi.counting import Count, begin_in
from apneaflow.featurize.breathing.reductions import HYPOPNEA, LEAST_S
from apneaflow.scoring.preparing import PreparedNight
from apneaflow.scoring.saved_model import shipped_model
from apneaflow.shared.night_score import NightScore, Screening
from apneaflow.shared.prepared import Finding
from apneaflow.shared.severity import MODERATE_AHI

UNLIKELY, LIKELY = 0.15, 0.85
_HOURS_BEFORE_THERAPY = 2  # the AASM's least for the diagnostic part of a split night
_FAR_MORE = (1.5, 8)  # times as many; and so many more per hour, unless they reach 15
_WORTH_HIDING = 2  # flow reductions per hour
# With these, events were missed to a degree that nobody can measure.
_BLINDING = ("airflow_faint", "spo2_averaged")


def screening_of(ahi: float, interval: tuple[float, float], chance: float | None) -> Screening:
    """By the estimate alone. It never goes against it."""
    low, high = interval
    if ahi < MODERATE_AHI:
        is_clear = high < MODERATE_AHI if chance is None else chance <= UNLIKELY
        return "unlikely" if is_clear else "unclear"
    is_clear = low >= MODERATE_AHI if chance is None else chance >= LIKELY
    return "likely" if is_clear else "unclear"


def reduction_index(count: Count) -> float | None:
    """Flow reductions that were not counted, per hour. An arousal would make each a hypopnea."""
    if count.events is None or count.basis.by_scorer or not count.basis.gives_ahi:
        return None
    uncounted = begin_in(count.detections.rejected, count.seconds)
    clear = (
        e.duration_s >= LEAST_S and (e.flow_fall or 0) >= 1 - HYPOPNEA - 1e-9 for e in uncounted
    )
    return round(sum(clear) / count.hours, 1)


def screened(
    result: NightScore, night: PreparedNight, count: Count, findings: Sequence[Finding]
) -> tuple[NightScore, list[Finding]]:
    """With its `screening`, and what must be said beside that."""
    if result.ahi is None or result.ahi_interval is None:
        return result, []
    screening = screening_of(result.ahi, result.ahi_interval, result.probability_ahi_15)
    said = [*_unexplained_desaturations(result, result.ahi), *_averaging(result, night, screening)]
    if result.therapy and result.therapy.hours_before is None:
        return result, said
    findings = [*findings, *said]
    if screening == "unlikely" and (doubt := next(_doubts(result, night, count, findings), None)):
        screening, said = "unclear", [doubt, *said]
    return replace(result, screening=screening), said


def _averaging(result: NightScore, night: PreparedNight, screening: Screening) -> Iterator[Finding]:
    """Named where it matters: slow recoveries are no fault if each event has its desaturation."""
    if result.oximetry is None or "spo2" not in night.own.usable_by_input:
        return
    uncounted = result.flow_reduction_index
    can_hide = screening != "likely" if uncounted is None else uncounted >= _WORTH_HIDING
    if can_hide and night.oxygen.is_averaged:
        yield Finding("spo2_averaged")


def _unexplained_desaturations(result: NightScore, ahi: float) -> Iterator[Finding]:
    if result.events is not None and (found := result.oximetry):
        odi = found.odi4 if result.hypopneas == "4%" else found.odi3
        if odi >= max(_FAR_MORE[0] * ahi, min(ahi + _FAR_MORE[1], MODERATE_AHI)):
            yield Finding("more_desaturations", {"odi": odi, "ahi": ahi})


def _by_spo2(night: PreparedNight, count: Count) -> Iterator[Finding]:
    found, estimator = night.by_oximetry, shipped_model("oximetry").manifest.ahi
    if (estimate := estimator.estimate(count.of(found)) if found and estimator else None) is None:
        yield Finding("doubt_no_spo2")
    elif screening_of(estimate.ahi, estimate.interval, estimate.moderate_probability) != "unlikely":
        low, high = estimate.interval
        yield Finding("doubt_oximetry", {"ahi": estimate.ahi, "low": low, "high": high})


def _doubts(
    result: NightScore, night: PreparedNight, count: Count, findings: Sequence[Finding]
) -> Iterator[Finding]:
    """The cheapest first, as one is enough."""
    if result.therapy and count.hours < _HOURS_BEFORE_THERAPY:
        yield Finding("doubt_short_before_therapy", {"hours": _HOURS_BEFORE_THERAPY})
    if any(finding.code in _BLINDING for finding in findings):
        yield Finding("doubt_sensors")
    if count.events is None:  # an estimate's interval has a level, and allows for its errors
        if {"spo2", "beats"} <= {*night.own.usable_by_input}:  # but a calm rhythm can lower it
            yield from (each for each in _by_spo2(night, count) if each.code == "doubt_oximetry")
        return
    if count.basis.by_scorer and result.oximetry is None:
        return  # a person scored it all, and nothing speaks against them
    yield from _by_spo2(night, count)
    both = (result.ahi or 0) + (result.flow_reduction_index or 0)
    if both >= MODERATE_AHI:
        yield Finding("doubt_reductions", {"index": result.flow_reduction_index, "both": both})
