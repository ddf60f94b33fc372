"""Which files of a folder are nights."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from apneaflow.formats.companions import companion_files
from apneaflow.formats.several.grouping import group_nights, name_of
from apneaflow.scoring.outputs import OUTPUT_ENDINGS, SUMMARY_STEM

_SIGNAL_ENDINGS = {".edf", ".bdf", ".rec", ".hea", ".fif", ".vhdr", ".set", ".gdf"}
_TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".xls", ".xlsx"}
_BEAT_ENDINGS = {".qrs", ".atr", ".ecg"}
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
            found.setdefault(night.resolve(), Item(night, night.stem, path.is_dir()))
    return _with_distinct_stems(_joined([*found.values()])), passed_over


def _joined(items: list[Item]) -> list[Item]:
    nights = [files for files in group_nights(item.path for item in items) if len(files) > 1]
    by_first = {files[0]: files for files in nights}
    others = {path for files in nights for path in files[1:]}
    return [
        replace(item, stem=name_of(files), files=files)
        if (files := by_first.get(item.path))
        else item
        for item in items
        if item.path not in others
    ]


def _with_distinct_stems(items: list[Item]) -> list[Item]:
    uses = Counter(item.stem.casefold() for item in items) + Counter([SUMMARY_STEM])
    taken, distinct = set(), []
    for item in items:
        stem = item.stem
        if uses[stem.casefold()] > 1:
            stem = f"{item.path.resolve().parent.name}-{item.path.name}"
        while stem.casefold() in taken:
            stem += "+"
        taken.add(stem.casefold())
        distinct.append(replace(item, stem=stem))
    return distinct


def nights_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """The nights at any depth, and the other files, but for those that a night reads."""
    files = sorted(_visible_files(folder))
    endings = _SIGNAL_ENDINGS | _TABLE_ENDINGS | _BEAT_ENDINGS
    candidates = [path for path in files if path.suffix.lower() in endings and _may_be_night(path)]
    known = set(candidates)
    nights = [path for path in candidates if not _gives_way(path, known)]
    used = {*nights, *(companion for path in nights for companion in companion_files(path))}
    return nights, [path for path in files if path not in used]


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _TABLE_ENDINGS


def _visible_files(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        if path.is_file() and not hidden and not path.name.endswith(OUTPUT_ENDINGS):
            yield path


def _may_be_night(path: Path) -> bool:
    return path.suffix.lower() not in _TABLE_ENDINGS or path.stem.lower() not in _NOT_NIGHTS


def _gives_way(path: Path, candidates: set[Path]) -> bool:
    """A WFDB record is one night: its signals where they are there, else its beats."""
    header = path.with_suffix(".hea")
    if path.suffix.lower() not in {".hea", *_BEAT_ENDINGS} or header not in candidates:
        return False
    has_signals = all(file.is_file() for file in companion_files(header))
    has_beats = any(path.with_suffix(ending) in candidates for ending in _BEAT_ENDINGS)
    return has_beats and not has_signals if path == header else has_signals
