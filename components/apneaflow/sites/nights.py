"""Each night of a cohort as `score` answers it, beside its labels and what the model knew of it."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from apneaflow.ahi.counting import AhiEstimate
from apneaflow.evaluate.events import Confusion, chance_confusion, night_confusion
from apneaflow.evaluate.predictions import Rows
from apneaflow.formats.alignment import delayed
from apneaflow.formats.clock import DAY_S, seconds_of_day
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
from apneaflow.shared.windows import UNLABELLED, Windows
from apneaflow.shared.workers import local_workers
from apneaflow.sites.opening import Site


@dataclass(frozen=True, eq=False)
class SiteNight:
    night: Night
    score: NightScore  # without its windows
    model: Path | None = None
    rows: Rows | None = None  # its labelled windows
    window_s: float = 0.0
    label_error: str | None = None
    signals: frozenset[str] = frozenset()
    seen: Seen | None = None  # of its person
    events: Confusion | None = None
    events_by_chance: Confusion | None = None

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
) -> list[SiteNight]:
    """With `unadapted`, under the calibration that the model was trained with, and no labels."""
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
    return [
        replace(
            each,
            signals=frozenset(signal_digests(own)),
            seen=seen.get((each.model, each.night.person)) if each.model else None,
        )
        for each, own in zip(scored, digests, strict=True)
    ]


def _score(night: Night, folder: Path | None, options: ReadOptions, unadapted: bool) -> SiteNight:
    model = open_once(folder) if folder else None
    if unadapted and model and (own := model.manifest.ahi):
        model = copy(model)
        model.manifest = model.manifest.model_copy(update={"ahi": own.unadapted(model.name)})
    source, beats = (night.signals, night.beats) if night.signals else (night.beats, None)
    try:
        if source is None:
            raise InputError(f"Recording '{night.recording}' lists neither signals nor beats.")
        files = night.signal_files if night.more_signals else source
        scored = score_night(Request(source=files, model=model, beats=beats, options=options))
    except Exception as error:  # whatever one file does, the other nights get their results
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        failed = NightScore(recording=night.recording, status="error", reason=cause)
        return SiteNight(night, failed, folder)
    used, result = scored.model, scored.result
    found = SiteNight(night, replace(result, windows=()), used.folder if used else None)
    if unadapted or not used or not result.windows:
        return found
    try:
        if night.events or night.stages or scored.night is None:
            labels = _labels(night, used, options)
        else:
            labels = scored.night.recording.annotations
        rows = _labelled_rows(result, labels, night, used)
    except InputError as error:
        return replace(found, label_error=str(error))
    events = night_confusion(labels, result.events)
    found = replace(found, events_by_chance=chance_confusion(labels, result.events))
    return replace(found, rows=rows, window_s=result.windows[0].duration_s, events=events)


def _labels(night: Night, model: SavedModel, options: ReadOptions) -> Annotations:
    """On the time axis of `score`, which knows no `start_time` and so does not move the signals."""
    study = read_night(night, roles=(), options=options)
    if night.start_time is None or night.signals is None:
        return study.annotations
    bare = replace(night, start_time=None, events=None, stages=None)
    plain, moved_s = read_night(bare, roles=(), options=options), 0.0
    if "beats" in model.manifest.needs[0] and study.beats_s is not None:
        moved_s = float(study.beats_s[0] - plain.beats_s[0]) if plain.beats_s is not None else 0.0
    elif study.gaps != plain.gaps and plain.start_time:  # the device started after the study
        moved_s = (seconds_of_day(plain.start_time) - seconds_of_day(night.start_time)) % DAY_S
    return delayed(study.annotations, -moved_s)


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
