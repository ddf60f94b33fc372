"""What the worker processes do with a kept night. Each keeps the last few ready for an edit."""

import shutil
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from apneaflow.formats.reading import read_recording
from apneaflow.scoring.files.folders import Item
from apneaflow.scoring.preparing import PreparedNight
from apneaflow.scoring.scorer import Scored
from apneaflow.service import jobs
from apneaflow.service.review.corrections import automatic_of, changes_of, indices_of, summarized
from apneaflow.service.review.labels import write_labels
from apneaflow.service.review.schemas import (
    Automatic,
    Changes,
    FileChannel,
    Indices,
    Scoring,
    Signature,
)
from apneaflow.service.review.signals import AS_RECORDED, write_signals
from apneaflow.service.upload import Upload
from apneaflow.shared.detections import Detections
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.night_score import NightScore

VIEW = "view"  # in a night's folder: its signals and its automatic scoring
REPORT = "report.pdf"
_AUTOMATIC = "automatic.json"
_WARM_NIGHTS = 4
_MOST_PER_ROLE = 6


@dataclass(frozen=True)
class Kept:
    upload: Upload
    model: Path | None  # None for a shipped one

    @property
    def view(self) -> Path:
        return self.upload.folder / VIEW


@dataclass(frozen=True)
class _Ready:
    item: Item
    night: PreparedNight
    found: Detections
    result: NightScore


@dataclass(frozen=True)
class Summary:
    result: bytes  # the night's object of `score --json`
    indices: Indices


@dataclass(frozen=True)
class Frozen:
    summary: Summary
    changes: Changes
    cells: dict[str, Any]  # of the night's row in cohort.csv


_warm = OrderedDict[Kept, _Ready]()


def keep(kept: Kept, draft: Path, item: Item, scored: Scored) -> None:
    """For a night that has just been scored. `draft` is a folder to write in, not yet made."""
    if scored.prepared and scored.detections:
        ready = _remembered(kept, _Ready(item, scored.prepared, scored.detections, scored.result))
        with suppress(
            OSError, InputError
        ):  # the first person to open it meets the same fault, and is told
            _write_view(kept, ready, draft)


def make_ready(kept: Kept, draft: Path) -> None:
    ready = _ready(kept)
    if not kept.view.is_dir():
        _write_view(kept, ready, draft)


def read_automatic(view: Path) -> Automatic:
    path = view / _AUTOMATIC
    return _automatic_in(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=16)
def _automatic_in(path: Path, _written: int) -> Automatic:
    return Automatic.model_validate_json(path.read_bytes())


def summary(kept: Kept, content: str) -> Summary:
    """`content` is a `Scoring` as JSON, which crosses between processes faster than its objects."""
    return _summary(kept, _summarized(kept, Scoring.model_validate_json(content))[0])


def report(kept: Kept, content: str) -> bytes:
    return _pdf(kept, _summarized(kept, Scoring.model_validate_json(content))[0])


def freeze(
    kept: Kept, content: str, signature: Signature, at: datetime, draft: Path, target: Path
) -> Frozen:
    """Write into `draft` the labels and the report that will stand in `target`."""
    scoring = Scoring.model_validate_json(content)
    result, found = _summarized(kept, scoring)
    if result.status != "scored":
        reason = kept.upload.without_paths(result.reason or "")
        raise RefusedError(f"A night without a result cannot be signed. {reason}")
    draft.mkdir()
    signed = {"signed_by": signature.name, "comment": signature.comment}
    (draft / REPORT).write_bytes(_pdf(kept, result, signed_at=at.replace(tzinfo=UTC), **signed))
    ready, summed = _ready(kept), _summary(kept, result)
    cells = write_labels(draft, target, kept.upload, ready.item, ready.night, found, result)
    return Frozen(summed, changes_of(read_automatic(kept.view), scoring, summed.indices), cells)


def channels(upload: Upload) -> list[FileChannel]:
    """Whatever was picked among them, which may be why the night failed."""
    plain = replace(upload, form=upload.form.model_copy(update={"channel": ()}))
    with jobs.reading(plain):
        item = jobs.night_of(plain)
        read = read_recording(item.files or item.path, roles=(), options=plain.form.options)
    return [FileChannel.model_validate(channel) for channel in read.available]


def _ready(kept: Kept) -> _Ready:
    if ready := _warm.get(kept):
        return _remembered(kept, ready)
    with jobs.reading(kept.upload):
        item = jobs.night_of(kept.upload)
        scored = jobs.score_item(item, kept.upload, kept.model)
    if scored.prepared is None or scored.detections is None:
        raise RefusedError("This night could not be read, so it cannot be scored by hand.")
    return _remembered(kept, _Ready(item, scored.prepared, scored.detections, scored.result))


def _remembered(kept: Kept, ready: _Ready) -> _Ready:
    _warm[kept] = ready
    _warm.move_to_end(kept)
    if len(_warm) > _WARM_NIGHTS:
        _warm.popitem(last=False)
    return ready


def _write_view(kept: Kept, ready: _Ready, draft: Path) -> None:
    item, options = ready.item, kept.upload.form.options
    with jobs.reading(kept.upload):
        recorded = read_recording(
            item.files or item.path, roles=AS_RECORDED, per_role=_MOST_PER_ROLE, options=options
        )
    automatic = automatic_of(ready.night, ready.found, _without_paths(kept, ready.result))
    with _becoming(draft, kept.view):
        write_signals(draft, ready.night.signals, recorded)
        (draft / _AUTOMATIC).write_text(automatic.model_dump_json(), encoding="utf-8")


@contextmanager
def _becoming(draft: Path, target: Path) -> Iterator[None]:
    """Unless the night was deleted meanwhile, or another worker was first."""
    draft.mkdir()
    try:
        yield
        with suppress(OSError):
            draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _summarized(kept: Kept, scoring: Scoring) -> tuple[NightScore, Detections]:
    ready = _ready(kept)
    result, found = summarized(ready.night, ready.found, read_automatic(kept.view), scoring)
    return _without_paths(kept, replace(result, recording=ready.item.stem)), found


def _without_paths(kept: Kept, result: NightScore) -> NightScore:
    plain = kept.upload.without_paths
    notices = tuple(replace(notice, text=plain(notice.text)) for notice in result.notices)
    warnings = tuple(notice.text for notice in notices)
    reason = result.reason and plain(result.reason)
    return replace(result, notices=notices, warnings=warnings, reason=reason)


def _summary(kept: Kept, result: NightScore) -> Summary:
    return Summary(jobs.as_json(result.to_dict(), kept.upload), indices_of(result))


def _pdf(kept: Kept, result: NightScore, **signed: Any) -> bytes:
    from apneaflow.reports.night.pdf import night_pdf

    night = _ready(kept).night
    result = replace(result, subject=kept.upload.subject)
    return night_pdf(result, night.signals, night.saved.manifest, **signed)
