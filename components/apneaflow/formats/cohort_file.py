"""Read cohort.csv: one row a night."""

import datetime
import difflib
import math
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from apneaflow.formats.clock import DAY_S, origin_at
from apneaflow.formats.companions import companion_files, is_optional
from apneaflow.formats.csv_out import without_guard
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.several.grouping import files_of_night, is_night_folder
from apneaflow.formats.source import Source, counted, quoted
from apneaflow.formats.table.columns import Header, Table, key_of
from apneaflow.formats.table.layout import Shape, find_layout
from apneaflow.formats.table.numbers import is_missing
from apneaflow.formats.table.reader import NOT_UNICODE, read_sheets, read_table
from apneaflow.formats.table.stamps import parse_stamp
from apneaflow.shared.cohort import Cohort, Night
from apneaflow.shared.errors import InputError

FILE_COLUMNS = ("signals", "beats", "events", "stages")
COLUMNS = ("recording", "subject", *FILE_COLUMNS, "start_time", "ahi", "split", "simulated")

_SPELLINGS = {
    **{key_of(name): name for name in COLUMNS},
    **{name[:-1] + ending: name for name in FILE_COLUMNS for ending in ("", "file", "sfile")},
    "recordingid": "recording",
    "subjectid": "subject",
}
_EXPECTED = "it needs the columns recording, and signals or beats"
_MAX_AHI = 250
_PROBLEMS_SHOWN = 50
_MISSPELT = 0.75  # "age" is 0.67 like "stages"


@dataclass(frozen=True)
class RowProblem:
    row: int  # as a spreadsheet numbers it, the header included
    recording: str
    message: str

    def __str__(self) -> str:
        return f"row {self.row}{f' ({self.recording})' if self.recording else ''}: {self.message}"


def read_cohort(path: str | os.PathLike[str], *, options: ReadOptions | None = None) -> Cohort:
    """Read a cohort file. Raises one `InputError` that names every faulty row."""
    cohort, problems = list_nights(path, options=options)
    if problems:
        lines = [str(problem) for problem in problems[:_PROBLEMS_SHOWN]]
        if len(problems) > len(lines):
            lines.append(f"and {len(problems) - len(lines):,} more, which apneaflow check lists.")
        lines += [warning for warning in cohort.warnings if NOT_UNICODE in warning]
        heading = f"{path} has {counted(len(problems), 'problem')}:"
        raise InputError("\n  ".join([heading, *lines]))
    return cohort


def list_nights(
    path: str | os.PathLike[str], *, options: ReadOptions | None = None, check_files: bool = True
) -> tuple[Cohort, tuple[RowProblem, ...]]:
    """The sound nights, and what is wrong with the other rows."""
    source = Source(Path(path), options or ReadOptions())
    table = read_table(source, Shape(_is_header, _EXPECTED, is_bare_row=None))
    cells = _named_cells(table)
    absolute = Path(os.path.abspath(path))  # noqa: PTH100  A link's target would change the name.
    is_generic = absolute.stem.lower() == "cohort"
    name = (absolute.parent.name if is_generic else "") or absolute.stem
    nights, problems, first_rows = [], [], dict[str, int]()
    for index, line in enumerate(table.lines.tolist()):
        row = {column: cells[column][index] if column in cells else "" for column in COLUMNS}
        night, faults = _night(name, absolute.parent, row)
        if night.recording and first_rows.setdefault(night.recording, line) != line:
            faults.append(f"the id is already used in row {first_rows[night.recording]}.")
        if check_files:
            faults += _missing_files(night, absolute.parent)
        problems += [RowProblem(line, night.recording, fault) for fault in faults]
        if not faults:
            nights.append(night)
    _warn_about_subjects(source, cells.get("subject"))
    further = _further_columns(table, [*map(_id, cells["recording"])], absent={*COLUMNS} - {*cells})
    return Cohort(name, tuple(nights), tuple(source.warnings), further), tuple(problems)


def has_cohort_header(path: Path, options: ReadOptions) -> bool:
    """Whether the required columns are there, whatever is wrong with the rest."""

    def has_required(headers: Sequence[Header]) -> bool:
        names = _known_names(headers)
        return "recording" in names and not names.isdisjoint(("signals", "beats"))

    shape = Shape(has_required, _EXPECTED, is_bare_row=None)
    return any(find_layout(sheet, shape) for sheet in read_sheets(Source(path, options)))


def _is_header(headers: Sequence[Header]) -> bool:
    """Two known columns are enough, so that a missing one can be named."""
    return len(_known_names(headers)) >= 2


def _known_names(headers: Sequence[Header]) -> set[str]:
    return {_SPELLINGS[header.key] for header in headers if header.key in _SPELLINGS}


def _named_cells(table: Table) -> dict[str, list[str]]:
    source, cells = table.source, dict[str, list[str]]()
    for column in table.columns:
        name = _SPELLINGS.get(column.key)
        if name in cells:
            raise source.error(f"has the column {name} twice.")
        if name:
            cells[name] = list(column)
    if "recording" not in cells:
        raise source.error("has no column named recording, for the id of each night.")
    if "signals" not in cells and "beats" not in cells:
        raise source.error("needs a column named signals or beats.")
    if not len(table):
        raise source.error("lists no nights.")
    # Western words seldom hold three accented letters in a row; other scripts, misread, do.
    text = " ".join(cell for column in cells.values() for cell in column)
    if any(NOT_UNICODE in w for w in source.warnings) and re.search(r"[^\x00-\x7f]{3}", text):
        raise source.error(
            "is in a code page that cannot be told from its text; save it as UTF-8, "
            "or set the reading option encoding, such as encoding=cp1251, gbk or shift_jis."
        )
    return cells


def _further_columns(
    table: Table, recordings: Sequence[str], absent: set[str]
) -> dict[str, dict[str, str]]:
    further: dict[str, dict[str, str]] = {}
    for column in table.columns:
        if not column.label or column.key in _SPELLINGS:
            continue
        name = quoted(column.label)
        if meant := difflib.get_close_matches(column.label.lower(), absent, 1, _MISSPELT):
            table.source.warn(f"the column {name} is not used. Did you mean '{meant[0]}'?")
        if column.label in further:
            table.source.warn(f"has the column {name} twice; the first is used.")
            continue
        cells = zip(recordings, column, strict=True)
        further[column.label] = {night: _id(cell) for night, cell in cells if not is_missing(cell)}
    return further


def _warn_about_subjects(source: Source, subjects: list[str] | None) -> None:
    consequence = "if a person has several nights, results will look better than they are."
    if subjects is None:
        source.warn(f"has no subject column, so each night is taken as one person; {consequence}")
    elif empty := subjects.count(""):
        source.warn(
            f"has {counted(empty, 'row')} with no subject, each taken as one person; {consequence}"
        )
    elif len({subject.casefold() for subject in subjects}) < len(set(subjects)):
        source.warn("has subjects that differ only in letter case; they count as different people.")


def _night(cohort: str, folder: Path, row: dict[str, str]) -> tuple[Night, list[str]]:
    fields: dict[str, Any] = {name: _path(folder, row[name]) for name in FILE_COLUMNS}
    if fields["signals"] and not _is_there(fields["signals"]):
        cells = re.split(r"[|;\n]", row["signals"])
        if files := [path for cell in cells if (path := _path(folder, cell.strip()))]:
            fields |= {"signals": files[0], "more_signals": tuple(files[1:])}
    recording = _id(row["recording"])
    faults = [] if recording else ["the recording has no id."]
    if "\ufffd" in row["recording"] + row["subject"]:
        faults.append("an id holds a damaged character; type it again and save as UTF-8.")
    if fields["signals"] is None and fields["beats"] is None:
        faults.append("it lists neither signals nor beats.")
    for name, (parse, example) in _VALUES.items():
        try:
            if not is_missing(row[name]):
                fields[name] = parse(unicodedata.normalize("NFKC", row[name]).lower())
        except (ValueError, KeyError):
            faults.append(f"{name} is {quoted(row[name])}; it must be {example}.")
    return Night(cohort, recording, _id(row["subject"]) or recording, **fields), faults


def _id(cell: str) -> str:
    """Spellings that look alike are one id."""
    return without_guard(unicodedata.normalize("NFC", cell).replace("\xa0", " "))


def _path(folder: Path, cell: str) -> Path | None:
    if is_missing(cell):
        return None
    cell = without_guard(cell)
    path = folder / (os.path.expanduser(cell) if cell.startswith("~/") else cell)  # noqa: PTH111
    if "\\" in cell and not _is_there(path):
        path = folder / cell.replace("\\", "/")
    return path


def _is_there(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110  Path.exists raises for a name that is too long.


def _missing_files(night: Night, folder: Path) -> list[str]:
    faults = []
    for column, path in ((name, path) for name in FILE_COLUMNS for path in night.files_of(name)):
        shown = path.relative_to(folder) if path.is_relative_to(folder) else path
        if not _is_there(path):
            faults.append(f"the {column} file {shown} is missing.")
        elif column == "signals" and is_night_folder(path):
            try:
                files_of_night(path)
            except InputError as error:
                faults.append(str(error).replace(str(path), str(shown), 1))
        elif column == "signals":
            faults += [
                f"{shown} needs {companion.name}, which is missing."
                for companion in companion_files(path)
                if _is_needed(companion, night) and not _is_there(companion)
            ]
    return faults


def _is_needed(companion: Path, night: Night) -> bool:
    if companion.suffix.lower() == ".dat":
        return night.beats is None
    return not is_optional(companion)


def _start_time(cell: str) -> datetime.time:
    if re.fullmatch(r"0[.,]\d{3,}", cell):  # Excel's fraction of a day
        seconds = float(round(float(cell.replace(",", ".")) * DAY_S))
    else:
        seconds = parse_stamp(cell).seconds
    time = origin_at(seconds).start_time if seconds <= DAY_S else None
    if time is None:
        raise ValueError(cell)
    return time


def _ahi(cell: str) -> float:
    ahi = float(cell.removesuffix("/h").replace(",", "."))
    if not (math.isfinite(ahi) and 0 <= ahi <= _MAX_AHI):
        raise ValueError(cell)
    return ahi


_SPLITS: dict[str, Literal["train", "test"]] = {
    "train": "train", "training": "train", "test": "test", "testing": "test",
}  # fmt: skip
_TRUTHS = dict.fromkeys(("true", "yes", "1", "1.0", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "0", "0.0", "falsch", "faux"), False
)
_VALUES: dict[str, tuple[Callable[[str], object], str]] = {
    "start_time": (_start_time, "a time of day such as 23:10:00"),
    "ahi": (_ahi, f"a number from 0 to {_MAX_AHI}"),
    "split": (_SPLITS.__getitem__, "train or test"),
    "simulated": (_TRUTHS.__getitem__, "true or false"),
}
