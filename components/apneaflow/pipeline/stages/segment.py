"""Cut each accepted night into windows, and label them."""

import numpy as np

from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.listing import AcceptedNight, read_accepted, save_windows
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.labels import CLASSES, PERSON_TARGETS, label_windows, stage_labels
from apneaflow.shared.arrays import Ints
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.files import replacing
from apneaflow.shared.windows import UNLABELLED, Target, Windows
from apneaflow.validate.inspection import Inspection


def run(context: Context) -> Done:
    target = context.experiment.windows.target
    segmented = [_segment(context, night) for night in read_accepted(context).nights]
    nights = [windows for windows, _ in segmented]
    labels = np.concatenate([windows.labels[~windows.masked] for windows in nights])
    counts = np.bincount(labels[labels != UNLABELLED], minlength=len(CLASSES[target]))
    by_class = dict(zip(CLASSES[target], counts.tolist(), strict=True))
    _require_two_classes(target, by_class)
    with replacing(context.work / "windows") as draft:
        save_windows(nights, [stages for _, stages in segmented], draft)
    return Done("usable windows: " + ", ".join(f"{n:,} {name}" for name, n in by_class.items()))


def _segment(context: Context, accepted: AcceptedNight) -> tuple[Windows, Ints]:
    """The labelled windows, and the sleep stage of each."""
    params, night = context.experiment.windows, accepted.listed.night
    inspection = Inspection.load(context.work / "nights" / accepted.key)
    annotations = inspection.annotations
    windows = cut_windows(inspection.usable, params, annotations.window_labels)
    stages = stage_labels(windows, annotations.stages or ())
    try:
        return label_windows(windows, annotations, night.ahi, params), stages
    except InputError as error:
        raise InputError(f"{night.recording}: {error}") from error


def _require_two_classes(target: Target, counts: dict[str, int]) -> None:
    present = [name for name, count in counts.items() if count]
    column = "ahi" if target in PERSON_TARGETS else "stages" if target == "stage" else "events"
    if not present:
        raise RefusedError(
            f"No usable window has a label for the target '{target}'. "
            f"Fill in the cohort's '{column}' column."
        )
    if len(present) == 1:
        raise RefusedError(
            f"The cohort has only one class: every labelled window is '{present[0]}'. "
            f"Training needs at least two. Add subjects, or check the '{column}' column."
        )
