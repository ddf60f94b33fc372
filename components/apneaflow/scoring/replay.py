"""A saved model on a night of a cohort, beside the night's labels: for the gate and for drift."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.ahi.counting import Count
from apneaflow.drift.profiles import Profile, outcome_profile
from apneaflow.evaluate.events import Confusion, night_confusion
from apneaflow.formats.options import ReadOptions
from apneaflow.quality.loading import NightLoader
from apneaflow.scoring.saved_model import open_once
from apneaflow.segment.events import as_analysed
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.labels import label_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError
from apneaflow.validate.inspection import Inspection, inspection_of


@dataclass(frozen=True, eq=False)
class Replayed:
    labels: Ints
    probabilities: Floats  # NaN where declined
    profile: Profile
    ahi: float | None  # over the recorded time
    labelled_ahi: float | None  # what the labels amount to, if they amount to one
    events: Confusion | None
    inspection: Inspection
    ahi_asleep: float | None = None  # over its sleep, if it has stages


def replay(
    folder: Path, night: Night, options: ReadOptions, label_rule: WindowParams | None = None
) -> Replayed | InputError:
    """From the night's files. An error is returned, so that it does not stop the other nights."""
    model = open_once(folder)
    try:
        prepared = NightLoader.of(model.method, options, model.quality).load(night)
        scored = prepared.recording.annotations
        # On the scorer's own grid, and with no refusal: a gate must not drop the hard nights.
        windows = cut_windows(prepared.usable, model.window_params, scored.window_labels)
        labels = label_windows(windows, scored, night.ahi, label_rule or model.window_params).labels
        count = Count(as_analysed(model.detect(prepared, windows), scored, windows))
    except InputError as error:
        return error
    probabilities, usable = np.asarray(count.detections.probabilities), ~windows.masked
    outcomes = outcome_profile(probabilities[usable], labels[usable], model.manifest.classes)
    estimator = model.manifest.ahi
    estimate = estimator.estimate(count) if estimator else None
    asleep = estimator and estimator.estimate(Count(count.detections, scored.stages or None))
    return Replayed(
        labels,
        probabilities,
        {**count.basis.profile, **outcomes},
        estimate.ahi if estimate else None,
        estimator.labelled_ahi(count, labels) if estimator else None,
        night_confusion(scored, count.events),
        inspection_of(prepared, prepared.usable),
        asleep.ahi if asleep else None,
    )
