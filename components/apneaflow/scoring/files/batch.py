"""Score many nights side by side. One bad file does not stop the others."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Literal

from apneaflow.formats.cohort_file import list_nights
from apneaflow.formats.identify import holds_only_labels, is_cohort_file
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.sniff import container_of, head_of
from apneaflow.scoring.files.folders import Item, is_table, list_items
from apneaflow.scoring.files.outputs import TAKEN_STEMS, noting_kept_events, write_night
from apneaflow.scoring.saved_model import open_once
from apneaflow.scoring.scorer import Request, Scored, score_night
from apneaflow.shared.cohort import Night
from apneaflow.shared.detections import Hypopneas
from apneaflow.shared.errors import InputError
from apneaflow.shared.installed import missing_install
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.workers import Workers

_LONGEST_STEM = 70  # characters of up to 3 bytes, in a file name of 255


@dataclass(frozen=True)
class Batch:
    out: Path
    options: ReadOptions
    model: Path | None = None
    beats: Path | None = None
    stages: Path | Literal["auto"] | None = None
    hypopneas: Hypopneas | None = None
    events: Path | None = None
    reference: Path | None = None
    positions: Mapping[float, str] = field(default_factory=dict)
    compares: bool = False  # a cohort's events are the reference, and the model's are counted
    has_summary: bool = False
    pdf: bool = False


@dataclass(frozen=True)
class CohortItem(Item):
    """A row of the cohort file at `path`. A faulty one has a `problem` in place of its night."""

    night: Night | None = None
    problem: str | None = None


def items_of(
    paths: Sequence[Path], options: ReadOptions
) -> tuple[list[Item], list[Path], list[str]]:
    """The nights of files, folders and cohorts; the files passed over; the cohorts' warnings."""
    cohorts = [p for p in dict.fromkeys(paths) if is_table(p) and _lists_nights(p, options)]
    items, passed_over = list_items([path for path in paths if path not in cohorts])
    taken, warnings = {*TAKEN_STEMS, *(item.stem.casefold() for item in items)}, list[str]()

    def stem_for(recording: str) -> str:
        stem = re.sub(r'^\.|[\\/:*?"<>|\x00-\x1f]', "_", recording)[:_LONGEST_STEM]
        while stem.casefold() in taken:
            stem += "+"
        taken.add(stem.casefold())
        return stem

    for path in cohorts:
        cohort, problems = list_nights(path, options=options)
        warnings += (warning for warning in cohort.warnings if "one person" not in warning)
        items += (CohortItem(path, stem_for(n.recording), False, night=n) for n in cohort.nights)
        for row, own in groupby(problems, lambda problem: problem.row):
            faults = list(own)
            stem, text = stem_for(faults[0].recording or f"row {row}"), " ".join(map(str, faults))
            items.append(CohortItem(path, stem, False, problem=f"{path}, {text}"))
    return items, passed_over, warnings


def _lists_nights(path: Path, options: ReadOptions) -> bool:
    """A table of samples is slow to read, and its head shows that it is no cohort."""
    with suppress(InputError, OSError):
        if container_of(path) == "excel" or "recording" in head_of(path).text.lower():
            return is_cohort_file(path, options)
    return path.stem.lower() == "cohort" and path.is_file()


def score_items(
    items: Sequence[Item], batch: Batch, workers: Workers
) -> Iterator[NightScore | None]:
    """None for a folder's file that turns out to hold labels or a cohort."""
    return workers.run([partial(_score_item, item, batch) for item in items])


def _request(item: Item, batch: Batch) -> Request:
    request = Request(
        source=item.files or item.path,
        model=open_once(batch.model) if batch.model else None,
        beats=batch.beats,
        stages=batch.stages,
        options=batch.options,
        hypopneas=batch.hypopneas,
        suggests_stages=True,
        events=batch.events,
        reference=batch.reference,
        positions=batch.positions,
    )
    if not isinstance(item, CohortItem):
        return request
    if (night := item.night) is None:
        raise InputError(item.problem)
    return replace(
        request.of_row(night),
        stages=night.stages or batch.stages,
        events=None if batch.compares else night.events,
        reference=night.events if batch.compares else None,
        of_cohort=True,
    )


def _score_item(item: Item, batch: Batch) -> NightScore | None:
    night = item.night if isinstance(item, CohortItem) else None
    try:
        scored = score_night(_request(item, batch))
    except Exception as error:  # whatever one file does, the other nights get their results
        other = None if isinstance(item, CohortItem) else _other_content(item.path, batch.options)
        if other and item.found_in_folder:
            return None
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        cause = other or missing_install(error) or cause
        scored = Scored(NightScore(recording=item.stem, status="error", reason=cause))
    result = replace(scored.result, recording=item.stem)
    named = [batch.events, batch.reference, batch.stages]
    if night:
        simulated = result.simulated or night.simulated
        result = replace(result, subject=night.subject, cohort_ahi=night.ahi, simulated=simulated)
        named += (night.events, night.stages)
    inputs = [path for path in named if isinstance(path, Path)]
    result = noting_kept_events(batch.out, item.stem, result, inputs)
    write_night(
        batch.out,
        item.stem,
        result,
        scored.night,
        scored.model,
        inputs,
        listed=batch.has_summary,
        pdf=batch.pdf,
    )
    return result


def _other_content(path: Path, options: ReadOptions) -> str | None:
    if is_cohort_file(path, options):
        return f"{path} lists a cohort. Give it as a .csv or .xlsx file."
    if holds_only_labels(path, options):
        return f"{path} holds labels, not signals. Give it with --stages, --events or --reference."
    return None
