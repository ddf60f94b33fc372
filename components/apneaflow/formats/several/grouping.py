"""Which files are one night. A shared clock is not enough: they must look like one person's."""

import os
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from apneaflow.formats.clock import seconds_of_day
from apneaflow.formats.mne_raw import is_mne_file
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import file_errors, unpacked_name
from apneaflow.formats.several.parts import (
    RESMED,
    Part,
    day_of,
    is_card_summary,
    moment_s,
    part_of,
    resmed_name,
)
from apneaflow.formats.signals import read_signals
from apneaflow.shared.errors import InputError

Files = tuple[Path, ...]

_LABELS_LEAD_S = 30 * 60
_SESSION_LAG_S = 60  # between the starts of one session's files
_CARD_FOLDER = re.compile(r"DATALOG|\d{4}|\d{8}", re.I)

_BIDS_RECORDING = re.compile(r"(sub-.+)_(?:i?eeg|psg)\.(?:edf|bdf|vhdr|set|fif)", re.I)
_BIDS_SCORINGS = ("_events.tsv", "_annotations.csv")
_BIDS_TABLE = re.compile(
    r"(participants|samples|sessions|scans|(sub|task)-[^_]+_(.*_)?[a-z]+)\.tsv"
    r"|sub-.+_annotations\.csv"
)
_BIDS_OTHER_FOLDERS = {"derivatives", "sourcedata", "code", "stimuli", "phenotype"}


def group_nights(paths: Iterable[Path], *, named: Container[Path] = ()) -> list[Files]:
    """The nights among the files of DOMINO, ResMed and BIDS, each with a signal first.

    An oximeter's file joins a card's night if it lies in the card's folder or the user `named` it.
    """
    found = {path: part_of(path) for path in paths}
    parts = sorted(filter(None, found.values()), key=lambda part: (part.start_s, part.path))
    others = [path for path, part in found.items() if part is None]
    cards = card_nights([part for part in parts if part.maker == RESMED])
    rings = _oximeters_of(cards, others, named)
    nights = [
        (*(part.path for part in night), *rings.get(at, ()))
        for at, night in enumerate([*cards, *_domino_nights(parts)])
    ]
    return nights + [(path, *bids_scoring(path)) for path in others if is_bids_recording(path)]


def is_night_folder(path: Path) -> bool:
    """Some of MNE's formats are folders too."""
    return os.path.isdir(path) and not is_mne_file(path)  # noqa: PTH112  Never raises.


def files_of_night(folder: Path) -> Files:
    nights = group_nights(_files_within(folder))
    if len(nights) > 1:
        raise InputError(
            f"{folder}: holds {len(nights)} nights, going by the files' clocks and names. "
            "Give the files of one, or put each night in a folder of its own."
        )
    if not nights:
        raise InputError(
            f"{folder}: is a folder with no signals of DOMINO, ResMed or BIDS in it. "
            "Give the night's file, or a list of its files."
        )
    return nights[0]


def names_of(nights: Sequence[Sequence[Path]]) -> list[str]:
    """A card's night goes by its date, and another by its folder if it has that to itself."""
    folders = [Path(os.path.abspath(files[0])).parent for files in nights]  # noqa: PTH100
    uses, names = Counter(folders), []
    for files, folder in zip(nights, folders, strict=True):
        part = next(filter(None, map(part_of, files)), None)
        if part and part.maker == RESMED:
            names.append(day_of(part.start_s).isoformat())
            continue
        is_alone = part and folder.name and uses[folder] == 1
        is_alone = is_alone and not any(map(_may_be_another_night, files_beside(folder, files)))
        names.append(folder.name if is_alone else unpacked_name(files[0]).stem)
    return names


def files_beside(folder: Path, files: Sequence[Path] = ()) -> list[Path]:
    """What else the folder holds."""
    names = {path.name for path in files}
    with file_errors(folder):
        return sorted(p for p in folder.iterdir() if p.name[0] != "." and p.name not in names)


def card_of(path: Path) -> Path:
    """The top folder of the card that holds this file, in `DATALOG/20240530` or not."""
    folder = path.parent.resolve()
    if folder.parent.name.upper() == "DATALOG" and _CARD_FOLDER.fullmatch(folder.name):
        folder = folder.parent
    return folder.parent if folder.name.upper() == "DATALOG" else folder


def is_bids_recording(path: Path) -> bool:
    return _BIDS_RECORDING.fullmatch(unpacked_name(path).name) is not None


def bids_scoring(recording: Path) -> Files:
    stem = unpacked_name(recording).stem.rpartition("_")[0]
    beside = (recording.with_name(stem + ending) for ending in _BIDS_SCORINGS)
    return tuple(islice(filter(Path.is_file, beside), 1))


def side_files(files: Sequence[Path], folder: Path) -> set[Path]:
    """Those of a folder's files that describe its nights, as on a card or in a BIDS data set."""
    sides = set(filter(is_card_summary, files))
    if not any(map(is_bids_recording, files)):
        return sides
    roots = {path.parent for path in files if path.name == "dataset_description.json"}
    for path in files:
        inner = path.parents[: len(path.relative_to(folder).parts) - 1]
        is_apart = any(p.name in _BIDS_OTHER_FOLDERS and p.parent in roots for p in inner)
        if is_apart or _BIDS_TABLE.fullmatch(unpacked_name(path).name):
            sides.add(path)
    return sides


def _files_within(folder: Path, depth: int = 3) -> Iterator[Path]:
    """With those in the folders of a card's days, or of a BIDS subject."""
    for path in files_beside(folder):
        if not is_night_folder(path):
            yield path
        elif depth and re.fullmatch(rf"{_CARD_FOLDER.pattern}|(sub|ses)-.+|i?eeg", path.name, re.I):
            yield from (
                file
                for file in _files_within(path, depth - 1)
                if resmed_name(file) or is_bids_recording(file)
            )


def _may_be_another_night(path: Path) -> bool:
    part = part_of(path)
    return part.holds == "signals" if part else path.suffix.lower() in (".edf", ".hea", ".csv")


def card_nights(parts: Sequence[Part], *, by_folder: bool = True) -> list[list[Part]]:
    """One machine's sessions from noon to noon, the flow first. `parts` are in time order."""
    flows = [part.start_s for part in parts if part.signal == "BRP"]
    days: dict[object, list[Part]] = defaultdict(list)
    for part in parts:
        # Noon may fall between the files of one session.
        at = bisect_right(flows, part.start_s + _SESSION_LAG_S) - 1
        is_its_own = at >= 0 and flows[at] > part.start_s - _SESSION_LAG_S and part.signal != "BRP"
        day = day_of(flows[at] if is_its_own else part.start_s)
        days[(card_of(part.path), part.owner) if by_folder else None, day].append(part)
    nights = []
    for day_parts in days.values():
        devices = sorted({part.device for part in day_parts} - {""})
        for device in devices or [""]:
            # A file without a serial number goes with the others, if they are one machine's.
            own = [p for p in day_parts if p.device == device or len(devices) < 2]
            if any(part.holds == "signals" for part in own):
                nights.append(sorted(own, key=lambda p: (p.holds != "signals", p.signal != "BRP")))
    return nights


def _oximeters_of(
    nights: Sequence[Sequence[Part]], files: Sequence[Path], named: Container[Path]
) -> dict[int, Files]:
    """By the night's index. Of two cards or two rings at one time, none is joined."""
    cards = [card_of(night[0].path) for night in nights]
    distinct = set(cards)
    offered: dict[int, list[tuple[float, float, Path]]] = defaultdict(list)
    for path in files if nights else ():
        allowed = distinct if path in named else distinct & {*path.resolve().parents}
        if not allowed or (span := _oximetry_span(path)) is None:
            continue
        during = [at for at, n in enumerate(nights) if cards[at] in allowed and _is_worn(span, n)]
        if len(during) == 1:
            offered[during[0]].append((*span, path))
    joined: dict[int, Files] = {}
    for at, spans in offered.items():
        start, end, path = max(spans, key=lambda span: span[1] - span[0])
        if sum(a < end and start < b for a, b, _ in spans) == 1:
            joined[at] = (path,)
    return joined


def _oximetry_span(path: Path) -> tuple[float, float] | None:
    """When a file of SpO2 without breathing signals begins and ends, if it has a date."""
    with suppress(InputError):
        found = read_signals(path, roles=(), per_role=1, options=ReadOptions.model_construct())
        roles = {channel.role for channel in found.available}
        is_oximeter = "spo2" in roles and not roles & {"airflow", "effort", "eeg"}
        if is_oximeter and found.start_date and found.start_time is not None:
            start_s = moment_s(found.start_date, seconds_of_day(found.start_time))
            return start_s, start_s + found.duration_s
    return None


def _is_worn(span: tuple[float, float], night: Sequence[Part]) -> bool:
    """Whether the oximeter and the machine share half the time of the shorter."""
    sessions = [(p.start_s, p.start_s + p.duration_s) for p in night if p.signal == night[0].signal]
    shared_s = sum(max(min(span[1], end) - max(span[0], start), 0) for start, end in sessions)
    return shared_s > min(span[1] - span[0], sum(end - start for start, end in sessions)) / 2


def _domino_nights(parts: Sequence[Part]) -> list[list[Part]]:
    """`parts` are in time order, and so are the lists of nights, in which a file is looked up."""
    places: dict[Path, list[list[Part]]] = defaultdict(list)
    owners: dict[object, list[list[Part]]] = defaultdict(list)
    own_parts = [part for part in parts if part.maker != RESMED]
    longest_s = max((part.duration_s for part in own_parts), default=0)
    for part in sorted(own_parts, key=lambda part: part.holds != "signals"):
        place = part.path.parent.resolve()
        own = list(_during(part, owners[place, part.owner], longest_s))
        # The name of a file without a role has words that are not known, such as "Position".
        if not own and part.holds in ("extras", "nothing"):
            timely = list(islice(_during(part, places[place], longest_s), 2))
            own = [night for night in timely if len(timely) == 1 and night[0].owner <= part.owner]
        free = [night for night in own[::-1] if all(p.signal != part.signal for p in night)]
        if free:
            min(free, key=lambda night: abs(night[0].start_s - part.start_s)).append(part)
        elif part.holds == "signals":
            places[place].append(night := [part])
            owners[place, part.owner].append(night)
    return [night for nights in places.values() for night in nights]


def _during(part: Part, nights: Sequence[list[Part]], longest_s: float) -> Iterator[list[Part]]:
    """The nights in which the file begins, the latest first."""
    lead_s = 0 if part.holds == "signals" else _LABELS_LEAD_S
    for at in reversed(range(bisect_right(nights, part.start_s + lead_s, key=_start_s))):
        first = nights[at][0]
        if first.start_s + longest_s <= part.start_s:
            return
        if part.start_s < first.start_s + first.duration_s:
            yield nights[at]


def _start_s(night: Sequence[Part]) -> float:
    return night[0].start_s
