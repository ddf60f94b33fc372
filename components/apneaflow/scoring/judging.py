"""One model on one night: probabilities, an AHI, or the reason that there is none."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from apneaflow.ahi.calibration import AhiEstimate, Calibration
from apneaflow.ahi.counting import EventCount, counted_ahi
from apneaflow.ahi.rate import night_rate
from apneaflow.ahi.site import SiteCalibration
from apneaflow.drift.profiles import night_profile
from apneaflow.reports.wording import SHUFFLED
from apneaflow.scoring.guards import (
    Concern,
    familiarity_concerns,
    length_concerns,
    rhythm_concerns,
    signal_concerns,
)
from apneaflow.scoring.saved_model import SavedModel
from apneaflow.segment.events import asleep_seconds, window_probabilities
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.labels import PERSON_TARGETS, asleep_s
from apneaflow.shared.arrays import Floats
from apneaflow.shared.night_score import NightScore, Screening, WindowScore
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.severity import MODERATE_AHI, SEVERITIES, severity_index, severity_of
from apneaflow.shared.windows import Candidates, Windows

UNLIKELY, LIKELY = 0.15, 0.85


def judge(
    model: SavedModel,
    night: Prepared,
    *,
    by_sleep: bool,
    hypopneas: Literal["3%", "4%"] | None = None,
) -> NightScore:
    """With `by_sleep`, only the time that the night's stages call sleep is counted.

    `hypopneas` takes the place of the model's own rule, if it has one.
    """
    manifest, recording = model.manifest, night.recording
    windows = cut_windows(night.usable, model.window_params)
    share: Floats = np.ones(len(windows))
    if by_sleep:
        share = asleep_s(windows, recording.annotations.stages or ()) / windows.duration_s
    hours = float(share[~windows.masked].sum() * windows.duration_s / 3600)
    result = NightScore(
        recording=recording.name,
        model=model.name,
        status="scored",
        warnings=recording.warnings,
        simulated=manifest.simulated or recording.simulated,
        quick=manifest.quick,
        target=manifest.target,
        classes=manifest.classes,
        analysed_hours=round(hours, 3),
        time_basis="sleep" if by_sleep else "recorded",
    )
    concerns = [*rhythm_concerns(night), *signal_concerns(night)]
    if shuffled := manifest.metrics.get("shuffled"):
        concerns.append(Concern(SHUFFLED[shuffled]))
    if manifest.ahi and not model.method.times_events:
        concerns += length_concerns(hours, "sleep" if by_sleep else "signal")
    if windows.masked.all():
        concerns.append(Concern(f"No {windows.duration_s:g} s window has usable signal.", True))
    result = _heeding(result, concerns)
    if result.status != "scored":
        return result

    features, probabilities = model.predict(night, windows, hypopneas)
    if (candidates := features.candidates) and by_sleep:
        stages = recording.annotations.stages or ()
        candidates = candidates.within(asleep_seconds(stages, len(candidates.judged)))
        probabilities = window_probabilities(candidates, windows, model.window_params)
    probabilities = np.round(probabilities, 6)
    profile = night_profile(night.figures, features, ~windows.masked)
    result = _heeding(result, familiarity_concerns(profile, manifest.drift_reference))
    result = replace(result, windows=_window_scores(windows, probabilities))
    if manifest.target in PERSON_TARGETS:
        mean = np.round(probabilities[~windows.masked].mean(axis=0), 6).tolist()
        return replace(result, night_probabilities=dict(zip(manifest.classes, mean, strict=True)))
    if isinstance(manifest.ahi, EventCount):
        rule = model.hypopneas and (hypopneas or model.hypopneas)
        return _with_events(result, manifest.ahi, candidates, rule) if candidates else result
    if manifest.ahi:
        rate = night_rate(manifest.ahi.counts, probabilities[:, 1], features, windows, share)
        return _with_ahi(result, manifest.ahi, manifest.ahi.estimate(rate)) if rate else result
    return result


def screening_of(ahi: float, interval: tuple[float, float], chance: float | None) -> Screening:
    """Of an AHI of 15 or more. It never goes against the estimate."""
    low, high = interval
    if ahi < MODERATE_AHI:
        is_clear = high < MODERATE_AHI if chance is None else chance <= UNLIKELY
        return "unlikely" if is_clear else "unclear"
    is_clear = low >= MODERATE_AHI if chance is None else chance >= LIKELY
    return "likely" if is_clear else "unclear"


def _heeding(result: NightScore, concerns: Iterable[Concern]) -> NightScore:
    for concern in concerns:
        if concern.refuses and result.status == "scored":
            result = replace(result, status="unscorable", reason=concern.text)
        elif not concern.refuses:
            result = replace(result, warnings=(*result.warnings, concern.text))
    return result


def _window_scores(windows: Windows, probabilities: Floats) -> tuple[WindowScore, ...]:
    columns = (windows.start_s, probabilities, windows.masked, windows.declined)
    return tuple(
        WindowScore(start_s, windows.duration_s, None if declined else tuple(row), masked)
        for start_s, row, masked, declined in zip(*(c.tolist() for c in columns), strict=True)
    )


def _with_events(
    result: NightScore, count: EventCount, found: Candidates, rule: Literal["3%", "4%"] | None
) -> NightScore:
    hours = float(found.judged.sum() / 3600)
    concerns = [*map(Concern, found.warnings)]
    if found.gives_ahi or not hours:
        concerns += length_concerns(hours, "sleep" if result.time_basis == "sleep" else "signal")
    result = _heeding(replace(result, analysed_hours=round(hours, 3)), concerns)
    if result.status != "scored":
        return replace(result, windows=())
    result = replace(result, events=found.counted())
    estimate = counted_ahi(found)
    return _with_ahi(replace(result, hypopneas=rule), count, estimate) if estimate else result


def _with_ahi(
    result: NightScore,
    calibration: Calibration | SiteCalibration | EventCount,
    estimate: AhiEstimate,
) -> NightScore:
    # Classes follow from the figures as they are shown, so that the two never disagree.
    ahi, low, high = (round(value, 1) for value in (estimate.ahi, *estimate.interval))
    chance = estimate.moderate_probability
    chance = None if chance is None else round(chance, 3)
    return replace(
        result,
        screening=screening_of(ahi, (low, high), chance),
        ahi=ahi,
        ahi_stands_for=calibration.stands_for,
        ahi_interval=(low, high),
        ahi_interval_kind=calibration.kind,
        ahi_interval_level=calibration.coverage,
        probability_ahi_15=chance,
        severity=severity_of(ahi),
        severity_range=SEVERITIES[severity_index(low) : severity_index(high) + 1],
    )
