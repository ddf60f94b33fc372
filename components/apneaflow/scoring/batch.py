"""Score many nights side by side. One bad file does not stop the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from apneaflow.formats.identify import holds_only_labels, is_cohort_file
from apneaflow.formats.options import ReadOptions
from apneaflow.scoring.folders import Item
from apneaflow.scoring.outputs import noting_kept_events, write_night
from apneaflow.scoring.saved_model import open_once
from apneaflow.scoring.scorer import Request, Scored, score_night
from apneaflow.shared.detections import Hypopneas
from apneaflow.shared.errors import InputError
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.workers import Workers


@dataclass(frozen=True)
class Batch:
    out: Path
    options: ReadOptions
    model: Path | None = None
    beats: Path | None = None
    stages: Path | Literal["auto"] | None = None
    hypopneas: Hypopneas | None = None


def score_items(
    items: Sequence[Item], batch: Batch, workers: Workers
) -> Iterator[NightScore | None]:
    """None for a folder's file that turns out to hold labels or a cohort."""
    return workers.run([partial(_score_item, item, batch) for item in items])


def _score_item(item: Item, batch: Batch) -> NightScore | None:
    try:
        request = Request(
            source=item.files or item.path,
            model=open_once(batch.model) if batch.model else None,
            beats=batch.beats,
            stages=batch.stages,
            options=batch.options,
            hypopneas=batch.hypopneas,
            suggests_stages=True,
        )
        scored = score_night(request)
    except Exception as error:  # whatever one file does, the other nights get their results
        other = _other_content(item.path, batch.options)
        if other and item.found_in_folder:
            return None
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        scored = Scored(NightScore(recording=item.stem, status="error", reason=other or cause))
    result = noting_kept_events(batch.out, item.stem, replace(scored.result, recording=item.stem))
    write_night(batch.out, item.stem, result, scored.night, scored.model)
    return result


def _other_content(path: Path, options: ReadOptions) -> str | None:
    if is_cohort_file(path, options):
        return f"{path} lists a cohort. Give the nights' files, or their folder."
    if holds_only_labels(path, options):
        return f"{path} holds labels, not signals. Give a hypnogram with --stages."
    return None
