"""The last step of scoring: from a night's detections to its AHI, or why it has none."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from apneaflow.ahi.counting import AhiEstimate, Count, Estimator, estimator_for
from apneaflow.featurize.breathing.cross_checks import shifted
from apneaflow.quality.spacing import seldom_read
from apneaflow.reports.night.machine import machine_report
from apneaflow.reports.night.notices import notice
from apneaflow.scoring.guards import familiarity_findings, length_findings
from apneaflow.scoring.manual import as_a_scorers, attributed, scoring_findings, with_marks
from apneaflow.scoring.preparing import PreparedNight
from apneaflow.scoring.screening import reduction_index, screened
from apneaflow.scoring.study import study_of
from apneaflow.scoring.therapy import parts
from apneaflow.segment.labels import PERSON_TARGETS
from apneaflow.shared.arrays import Floats
from apneaflow.shared.detections import Detections
from apneaflow.shared.errors import InputError
from apneaflow.shared.night_score import NightScore, WindowScore
from apneaflow.shared.prepared import Finding
from apneaflow.shared.severity import MILD_AHI, SEVERITIES, severity_index, severity_of
from apneaflow.shared.windows import Windows


def summarize(night: PreparedNight, detections: Detections) -> NightScore:
    """Turn a night's detections, a model's or corrected ones, into what `score` gives.

    An event counts if it begins in analysed time: time with usable signal that nobody excluded,
    and sleep where the night was prepared with stages. Nothing is read, written or changed.
    """
    count = whole = Count(_on_windows(detections, night), night.stages)
    manifest = night.saved.manifest
    estimator = estimator_for(count, None if count.basis.by_scorer else manifest.ahi)
    therapy = None
    if night.therapy is not None:
        count, therapy = parts(whole, night.therapy, estimator)
    result = NightScore(
        recording=night.recording.name,
        model=night.saved.name,
        model_reason=night.model_reason,
        status="scored",
        on_therapy=therapy is not None,
        simulated=manifest.simulated or night.recording.simulated,
        quick=manifest.quick,
        target=manifest.target,
        classes=manifest.classes,
        analysed_hours=round(count.hours, 3),
        time_basis="recorded" if night.stages is None else "sleep",
        stages_from=night.counting.stages_from,
        excluded=detections.excluded,
    )
    findings = [*night.findings, *count.basis.findings]
    if count.basis.by_scorer:  # what stops the model does not stop a scorer
        findings = [finding for finding in findings if not finding.refuses]
    findings += familiarity_findings(count.basis.profile, manifest.drift_reference)
    if estimator:
        findings += length_findings(whole.hours, by_sleep=night.stages is not None)
    if refusal := next((finding for finding in findings if finding.refuses), None):
        result = replace(result, status="unscorable", reason=notice(refusal).text)
    else:
        probabilities = np.asarray(whole.probabilities(night.saved.window_params))
        result = replace(result, therapy=therapy)
        if estimator and (estimate := estimator.estimate(count)):
            result = _with_ahi(result, count, estimator, estimate)
            findings += [Finding("beyond_adaptation")] if estimate.extrapolates else []
        result = _answered(result, night, count, probabilities)
        result, said = screened(attributed(result, night, count), night, count, findings)
        findings = [*_about_therapy(result), *_about_the_residual(result), *said, *findings]
        findings += [*scoring_findings(result, night, count), *night.items.findings()]
        if estimator and (doubts := [*estimator.doubts(count, manifest.drift_reference)]):
            findings += doubts
            if result.screening == "unlikely":
                result = replace(result, screening="unclear")
    result = night.items.added_to(result, count, night.oxygen.spo2)
    if machine := night.recording.machine:
        result = replace(result, machine=machine_report(machine, result.events))
    if low := night.oxygen.low:
        result, findings = replace(result, low_oxygen=notice(low).text), [low, *findings]
    return _noting(result, [*findings, *night.of_choice, *_about_the_answer(result, night)])


def _on_windows(detections: Detections, night: PreparedNight) -> Detections:
    given, windows = detections.probabilities, night.windows
    shape = (len(windows), len(night.saved.manifest.classes))
    if given is None and detections.events is None:
        raise InputError("These detections hold neither events nor the windows' probabilities.")
    own = detections.basis.windows if detections.basis else windows
    if not np.array_equal(own.masked, windows.masked) or (
        given is not None and given.shape != shape
    ):
        raise InputError(f"These detections are not those of {night.recording.name}'s windows.")
    if detections.basis is None and detections.events is None:
        own_ones = replace(night.model.detect(night), probabilities=given)
        return with_marks(replace(own_ones, excluded=detections.excluded), night.recording)
    return detections if detections.basis else as_a_scorers(detections, night)


def _answered(
    result: NightScore, night: PreparedNight, count: Count, probabilities: Floats
) -> NightScore:
    manifest, windows = night.saved.manifest, night.windows
    result = replace(result, windows=_window_scores(windows, probabilities), events=count.events)
    if manifest.target in PERSON_TARGETS:
        mean = np.round(probabilities[~windows.masked].mean(axis=0), 6).tolist()
        result = replace(result, night_probabilities=dict(zip(manifest.classes, mean, strict=True)))
    spo2 = night.signals.usable_by_input.get("spo2")
    if spo2 is not None and spo2.mean() >= min(night.own.usable.mean(), 0.5):
        result = replace(result, oximetry=night.oxygen.summary(count.allowed(len(spo2))))
    seconds = len(night.own.usable)
    late_s = next((f.values["off_s"] for f in count.basis.findings if f.code == "spo2_clock"), 0)
    spo2_beside = shifted(night.oxygen.settled, late_s)
    usable = count.seconds if count.basis.by_scorer else count.in_usable_windows(seconds)
    analysed = usable & count.allowed(seconds)
    return replace(result, study=study_of(result, night.signals, analysed, spo2_beside))


def _about_therapy(result: NightScore) -> Iterator[Finding]:
    if (therapy := result.therapy) is None:
        return
    if therapy.hours_before is None:
        yield Finding("on_therapy")
        return
    before, after = (
        "not given" if ahi is None else f"{ahi:.1f}"
        for ahi in (therapy.ahi_before, therapy.residual_ahi)
    )
    times = {"before_s": 3600 * therapy.hours_before, "after_s": 3600 * therapy.hours}
    yield Finding("split_night", {"before": before, "after": after, **times})


def _about_the_residual(result: NightScore) -> Iterator[Finding]:
    if result.therapy and (result.therapy.residual_ahi or 0) >= MILD_AHI:
        yield Finding("on_therapy_not_controlled")


def _about_the_answer(result: NightScore, night: PreparedNight) -> Iterator[Finding]:
    if result.status != "scored":
        return
    is_only_shown = "spo2" not in night.own.usable_by_input
    if result.oximetry and is_only_shown and (text := seldom_read(night.signals.figures)):
        yield Finding("spo2_seldom_read", {"text": text})
    if night.hypopneas and result.hypopneas is None:
        yield Finding("hypopnea_rule_unused", {"rule": night.hypopneas, "model": result.model})
    if night.counting.advice and (result.ahi is not None or result.events):
        yield night.counting.advice


def _noting(result: NightScore, findings: Iterable[Finding]) -> NightScore:
    notices = tuple(notice(finding) for finding in findings if not finding.refuses)
    return replace(result, notices=notices, warnings=tuple(each.text for each in notices))


def _window_scores(windows: Windows, probabilities: Floats) -> tuple[WindowScore, ...]:
    columns = (windows.start_s, probabilities, windows.masked, windows.declined)
    return tuple(
        WindowScore(start_s, windows.duration_s, None if declined else tuple(row), masked)
        for start_s, row, masked, declined in zip(*(c.tolist() for c in columns), strict=True)
    )


def _with_ahi(
    result: NightScore, count: Count, estimator: Estimator, estimate: AhiEstimate
) -> NightScore:
    # Classes follow from the numbers as they are shown, so that the two never disagree.
    ahi, low, high = (round(value, 1) for value in (estimate.ahi, *estimate.interval))
    chance = estimate.moderate_probability
    chance = None if chance is None else round(chance, 3)
    return replace(
        result,
        ahi=ahi,
        hypopneas=count.basis.hypopneas,
        flow_reduction_index=reduction_index(count),
        ahi_stands_for=estimator.stands_for,
        ahi_interval=(low, high),
        ahi_interval_kind=estimator.kind,
        ahi_interval_level=estimate.coverage,
        probability_ahi_15=chance,
        severity=severity_of(ahi),
        severity_range=SEVERITIES[severity_index(low) : severity_index(high) + 1],
    )
