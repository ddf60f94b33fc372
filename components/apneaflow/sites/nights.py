"""Each night of a cohort as `score` answers it, beside its labels and what the model knew of it."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from apneaflow.ahi.counting import AhiEstimate
from apneaflow.evaluate.events import Confusion, chance_confusion, night_confusion
from apneaflow.evaluate.predictions import Rows
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.saved.manifest import Seen, signal_digests
from apneaflow.scoring.saved_model import SavedModel, open_once
from apneaflow.scoring.scorer import Request, score_night
from apneaflow.segment.labels import label_windows, stage_labels
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.severity import MODERATE_AHI
from apneaflow.shared.windows import UNLABELLED, Windows
from apneaflow.shared.workers import local_workers
from apneaflow.sites.opening import Site
from apneaflow.validate.inspection import Inspection, inspection_of
from apneaflow.validate.validation import validate_to_measure

_HIGHEST_AHI = 200  # an event lasts 10 s or more, and breaths must come between


@dataclass(frozen=True, eq=False)
class SiteNight:
    night: Night
    score: NightScore  # without its windows
    inspection: Inspection
    model: Path | None = None
    rows: Rows | None = None  # its labelled windows
    window_s: float = 0.0
    label_error: str | None = None
    signals: frozenset[str] = frozenset()
    seen: Seen | None = None  # of its subject
    events: Confusion | None = None
    events_by_chance: Confusion | None = None

    @property
    def has_placeholder(self) -> bool:
        return self.night.ahi == 0 and (self.score.ahi or 0) >= MODERATE_AHI

    @property
    def estimate(self) -> AhiEstimate | None:
        score = self.score
        if score.ahi is None or score.ahi_interval is None:
            return None
        return AhiEstimate(
            score.ahi, score.ahi_interval, score.probability_ahi_15, score.ahi_interval_level
        )


def score_site(
    site: Site, model: SavedModel | None, jobs: int | None, *, unadapted: bool = False
) -> tuple[list[SiteNight], list[str]]:
    """The nights that pass validation, and warnings.

    With `unadapted`, under the calibration that the model was trained with, and no labels.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}.")
    folder = model.folder.absolute() if model else None
    work = [partial(_score, night, folder, site.options, unadapted) for night in site.cohort.nights]
    scored = list(local_workers(jobs).run(work))
    if all(each.score.status == "error" for each in scored):
        raise InputError(f"No night of {site.cohort.name} can be read: {scored[0].score.reason}")
    digests = [site.files.of_night(each.night) for each in scored]
    site.files.save()
    nights = [(each.night, own) for each, own in zip(scored, digests, strict=True)]
    seen = {
        (used, person): how
        for used in {each.model for each in scored if each.model}
        for person, how in open_once(used).manifest.knows_subjects(nights).items()
    }
    inspected = [
        each.inspection if each.inspection.error else each.inspection.known_by(signal_digests(own))
        for each, own in zip(scored, digests, strict=True)
    ]
    excluded, warnings = validate_to_measure(site.cohort, inspected, site.suites)
    warnings += [f"{scored[i].night.recording} is excluded: {why}" for i, why in excluded.items()]
    kept = [
        replace(
            each,
            signals=frozenset(signal_digests(own)),
            seen=seen.get((each.model, each.night.person)) if each.model else None,
        )
        for index, (each, own) in enumerate(zip(scored, digests, strict=True))
        if index not in excluded
    ]
    return [*map(_with_a_possible_ahi, kept)], [*warnings, *_about_references(kept)]


def _with_a_possible_ahi(each: SiteNight) -> SiteNight:
    is_possible = (each.night.ahi or 0) <= _HIGHEST_AHI
    return each if is_possible else replace(each, night=replace(each.night, ahi=None))


def _about_references(nights: Sequence[SiteNight]) -> Iterator[str]:
    if names := [n.night.recording for n in nights if (n.night.ahi or 0) > _HIGHEST_AHI]:
        yield f"An AHI over {_HIGHEST_AHI} is implausible, and was not used: {', '.join(names)}."
    if names := [each.night.recording for each in nights if each.has_placeholder]:
        yield (
            "These nights have an AHI of 0 in the cohort, and plain apnea in their signals: "
            f"{', '.join(names)}. If that 0 stands for an unknown AHI, leave the cell empty."
        )


def _score(night: Night, folder: Path | None, options: ReadOptions, unadapted: bool) -> SiteNight:
    model = open_once(folder) if folder else None
    if unadapted and model and (own := model.manifest.ahi):
        model = copy(model)
        model.manifest = model.manifest.model_copy(update={"ahi": own.unadapted(model.name)})
    labels, label_error = Annotations(), None
    try:
        labels = read_night(night, roles=(), options=options).annotations
    except InputError as error:
        label_error = str(error)
    try:
        scored = score_night(_request(night, labels, model, options))
    except Exception as error:  # whatever one file does, the other nights get their results
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        failed = NightScore(recording=night.recording, status="error", reason=cause)
        return SiteNight(night, failed, Inspection(error=cause), folder)
    used, result, signals = scored.model, scored.result, scored.night
    inspection = (
        inspection_of(signals, signals.usable)
        if signals and not result.reason
        else Inspection(error=result.reason)
    )
    found = SiteNight(night, replace(result, windows=()), inspection, used.folder if used else None)
    if unadapted or not used or not result.windows or label_error:
        return replace(found, label_error=label_error)
    try:
        rows = _labelled_rows(result, labels, night, used)
    except InputError as error:
        return replace(found, label_error=str(error))
    events = night_confusion(labels, result.events)
    found = replace(found, events_by_chance=chance_confusion(labels, result.events))
    return replace(found, rows=rows, window_s=result.windows[0].duration_s, events=events)


def _request(
    night: Night, labels: Annotations, model: SavedModel | None, options: ReadOptions
) -> Request:
    """A lab's AHI counts sleep, so ours does too wherever the cohort has the night's stages."""
    if night.signals is None and night.beats is None:
        raise InputError(f"Recording '{night.recording}' lists neither signals nor beats.")
    stages = night.stages if labels.stages else None
    return Request(source=(), model=model, stages=stages, options=options).of_row(night)


def _labelled_rows(
    result: NightScore, labels: Annotations, night: Night, model: SavedModel
) -> Rows:
    answers, declined = result.windows, (np.nan,) * len(result.classes)
    probabilities = np.array([each.probabilities or declined for each in answers])
    windows = Windows(
        start_s=np.array([each.start_s for each in answers]),
        duration_s=answers[0].duration_s,
        labels=np.full(len(answers), UNLABELLED),
        masked=np.array([each.masked for each in answers]),
        declined=np.isnan(probabilities[:, 0]),
    )
    label = label_windows(windows, labels, night.ahi, model.window_params).labels
    stage = stage_labels(windows, labels.stages or ())
    columns = (np.zeros(len(label), int), windows.start_s, label, stage, windows.masked)
    return Rows(*(column[label != UNLABELLED] for column in (*columns, probabilities)))
