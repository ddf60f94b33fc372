"""Which files of a folder are nights."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from apneaflow.formats.companions import companion_files
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import unpacked_name
from apneaflow.formats.several.grouping import (
    card_of,
    files_of_night,
    group_nights,
    is_bids_recording,
    is_night_folder,
    names_of,
    side_files,
)
from apneaflow.formats.several.parts import resmed_name
from apneaflow.formats.several.resmed import can_be_scored
from apneaflow.formats.signals import read_signals
from apneaflow.formats.sniff import container_of, head_of
from apneaflow.formats.vendors.layout import layout_of
from apneaflow.scoring.files.outputs import OUTPUT_ENDINGS, TAKEN_STEMS
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import INPUT_ROLES

_SIGNAL_ENDINGS = {".edf", ".bdf", ".rec", ".hea", ".fif", ".vhdr", ".set", ".gdf"}
_TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".xls", ".xlsx"}
_BEAT_ENDINGS = {".qrs", ".atr", ".ecg"}
_NUMBERS_ROW = re.compile(r"^[^\w\n]*\d", re.M)
_WRITTEN = (*OUTPUT_ENDINGS, ".pdf", "trend.json")
_LEAST_ROWS = 20
_NOT_NIGHTS = ("readme", "license", "licence", "sha256sums", "summary")


@dataclass(frozen=True)
class Item:
    path: Path
    stem: str  # of its outputs
    found_in_folder: bool
    files: tuple[Path, ...] = ()  # of a night in several, `path` first


def list_items(paths: Sequence[Path]) -> tuple[list[Item], list[Path]]:
    """The files to score, and those of the folders that are passed over."""
    found, passed_over = dict[Path, Item](), []
    for path in paths:
        nights, others = nights_in(path) if path.is_dir() else ([path], [])
        passed_over += others
        for night in nights:
            item = Item(night, unpacked_name(night).stem, path.is_dir())
            found.setdefault(night.resolve(), item)
    items = _joined([*found.values()])
    used = {file for item in items for file in item.files}
    idle = {item for item in items if item.found_in_folder and _is_no_night(item)}
    passed_over = [path for path in passed_over if path not in used]
    passed_over += sorted(path for item in idle for path in item.files or [item.path])
    return _with_distinct_stems([item for item in items if item not in idle]), passed_over


def _is_no_night(item: Item) -> bool:
    """A card's day without flow or SpO2."""
    return resmed_name(item.path) is not None and not can_be_scored(item.files or [item.path])


def _joined(items: list[Item]) -> list[Item]:
    named = {item.path for item in items if not item.found_in_folder}
    grouped = group_nights((item.path for item in items), named=named)
    # A file that is named alone is read alone.
    nights = [
        files
        for files in grouped
        if (len(files) > 1 or resmed_name(files[0]))
        and not (files[0] in named and named.isdisjoint(files[1:]) and _stands_alone(files))
    ]
    by_first = {
        files[0]: (files, name) for files, name in zip(nights, names_of(nights), strict=True)
    }
    others = {path for files in nights for path in files[1:]}
    return [
        replace(item, files=night[0], stem=night[1]) if (night := by_first.get(item.path)) else item
        for item in items
        if item.path not in others
    ]


def _stands_alone(files: Sequence[Path]) -> bool:
    return len(files) == 1 or is_bids_recording(files[0])


def _with_distinct_stems(items: list[Item]) -> list[Item]:
    uses = Counter(item.stem.casefold() for item in items) + Counter(TAKEN_STEMS)
    taken, distinct = set(), []
    for item in items:
        stem = item.stem
        if uses[stem.casefold()] > 1:
            stem = f"{item.path.resolve().parent.name}-{item.path.name}"
            if item.files and resmed_name(item.path):
                stem = f"{card_of(item.path).name}-{item.stem}"
        while stem.casefold() in taken:
            stem += "+"
        taken.add(stem.casefold())
        distinct.append(replace(item, stem=stem))
    return distinct


def nights_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The nights at any depth, and the other files, but for those that a night reads."""
    files = sorted(_visible_files(folder))
    sides, endings = side_files(files, folder), _SIGNAL_ENDINGS | _TABLE_ENDINGS | _BEAT_ENDINGS
    possible = [path for path in files if path not in sides and _may_be_night(path)]
    known = {path for path in possible if _ending(path) in endings}
    nights = {path for path in known if not _gives_way(path, known)}
    read = {companion for path in nights for companion in companion_files(path)}
    nights |= {path for path in set(possible) - known - read if _holds_signals(path)}
    others = [path for path in files if path not in nights and path not in read]
    return [path for path in files if path in nights], others


def _ending(path: Path) -> str:
    return unpacked_name(path).suffix.lower()


def _holds_signals(path: Path) -> bool:
    """For a file whose ending says nothing. A text is read only if it is mostly numbers."""
    with suppress(InputError):
        container = container_of(path)
        if layout := layout_of(path):
            return bool(layout.signals or layout.beats)
        if container == "text" and len(_NUMBERS_ROW.findall(head_of(path).text)) >= _LEAST_ROWS:
            found = read_signals(path, roles=(), per_role=1, options=ReadOptions.model_construct())
            return found.beats_s is not None or any(c.role in INPUT_ROLES for c in found.available)
        return container == "edf"
    return False


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and _ending(Path(source)) in _TABLE_ENDINGS


def is_bids_night(source: object) -> bool:
    """Whether it is a BIDS folder, or a recording of one together with its events."""
    if isinstance(source, str | os.PathLike):
        source = files_of_night(Path(source)) if is_night_folder(Path(source)) else ()
    return isinstance(source, Sequence) and len(source) > 1 and is_bids_recording(Path(source[0]))


def _visible_files(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        if path.is_file() and not hidden and not path.name.endswith(_WRITTEN):
            yield path


def _may_be_night(path: Path) -> bool:
    return _ending(path) in _SIGNAL_ENDINGS | _BEAT_ENDINGS or path.stem.lower() not in _NOT_NIGHTS


def _gives_way(path: Path, candidates: set[Path]) -> bool:
    """A WFDB record is one night: its signals where they are there, else its beats."""
    header = path.with_suffix(".hea")
    if path.suffix.lower() not in {".hea", *_BEAT_ENDINGS} or header not in candidates:
        return False
    has_signals = all(file.is_file() for file in companion_files(header))
    has_beats = any(path.with_suffix(ending) in candidates for ending in _BEAT_ENDINGS)
    return has_beats and not has_signals if path == header else has_signals
