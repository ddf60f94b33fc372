"""What a file's first lines say about the night that it is a part of."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from apneaflow.formats.channels.roles import role_of
from apneaflow.formats.clock import DAY_S, seconds_of_day
from apneaflow.formats.edf.header import read_edf_header
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import finite_number, open_file, size_of, unpacked_name
from apneaflow.formats.source import Source
from apneaflow.shared.errors import InputError

Holds = Literal["signals", "extras", "labels", "nothing"]  # extras are signals without a role

RESMED = "ResMed"

_HEAD_BYTES = 8192
_USUAL_NIGHT_S = 8 * 3600
_RESMED_NAME = re.compile(r"(|.*[_ -])(BRP|PLD|SAD|SA2|EVE|CSL|AEV)\.edf", re.I)
_RESMED_HOLDS: dict[str, Holds] = {"EVE": "labels", "CSL": "nothing", "AEV": "nothing"}
_RESMED_STAMP = re.compile(r"\d{8}_\d{6}")
_KIND_WORD = re.compile(
    r"signals?|data|raw|export|events?|ereignisse|sleep|schlaf|(sleep|schlaf)?profile?|stages?"
    r"|hypnogram+|movements?|th|left|right"
)


@dataclass(frozen=True)
class Part:
    path: Path
    maker: str
    holds: Holds
    signal: str  # a night has one file of each
    start_s: float  # since the calendar began
    duration_s: float
    owner: frozenset[str]  # what tells one person's files from another's; never printed
    device: str = ""  # its serial number, unless anonymising took it out


def part_of(path: Path) -> Part | None:
    """None unless a program that writes a file for each signal wrote it."""
    with suppress(InputError, OSError):
        if name := resmed_name(path):
            return _resmed(path, name[1], name[2].upper()) if path.is_file() else None
        if unpacked_name(path).suffix.lower() in (".txt", ".csv", ".tsv") and path.is_file():
            return _domino(path)
    return None


def resmed_name(path: Path) -> re.Match[str] | None:
    return _RESMED_NAME.fullmatch(unpacked_name(path).name)


def is_card_summary(path: Path) -> bool:
    """Whether it is a ResMed card's `STR.edf` or a copy of it, with a record for each day."""
    if re.match(r"(.*[_ -])?STR\b", unpacked_name(path).name.replace("_", " "), re.I):
        with suppress(InputError):
            return finite_number(_head(path)[244:252].decode("latin-1")) == DAY_S
    return False


def day_of(time_s: float) -> datetime.date:
    """The date of a night on a card, which runs from noon to noon."""
    return datetime.date.fromordinal(int((time_s - DAY_S / 2) // DAY_S))


def _resmed(path: Path, prefix: str, kind: str) -> Part | None:
    holds, start, duration_s, head = _RESMED_HOLDS.get(kind, "signals"), None, 0.0, b""
    try:
        head = _head(path)
        header = read_edf_header(path)
    except InputError:
        # A session of under a minute leaves a bare header.
        if not head or head[184:192].strip() == str(size_of(path)).encode():
            holds = "nothing" if head or not path.stat().st_size else holds
    else:
        duration_s = header.record_count * header.record_s
        if header.start_time is not None and header.start_date is not None:
            start = datetime.datetime.combine(header.start_date, header.start_time)
    # A damaged file still belongs to its night, which then says what is wrong with it.
    if start is None and (stamp := _RESMED_STAMP.search(prefix)):
        with suppress(ValueError):
            start = datetime.datetime.strptime(stamp[0], "%Y%m%d_%H%M%S")
    if start is None or start.year < 1970:
        return None
    return Part(
        path,
        RESMED,
        holds,
        kind,
        moment_s(start.date(), seconds_of_day(start.time())),
        duration_s,
        frozenset(_words(_RESMED_STAMP.sub("", prefix))),
        "".join(re.findall(r"SRN=\w+", head[88:168].decode("latin-1"))),
    )


def _domino(path: Path) -> Part | None:
    from apneaflow.formats.preamble import read_preamble
    from apneaflow.formats.vendors.domino import SIGNAL_WORD, is_signal, label_of, read_rows

    head = _head(path)
    # Its keys and times are ASCII, in whatever encoding.
    text = re.sub(r"\r+\n?", "\n", head.replace(b"\0", b"").decode("ascii", "ignore"))
    preamble = read_preamble(text)
    if not {"signaltype", "starttime"} <= preamble.keys:
        return None
    time, date = preamble.start.start_time, preamble.start.start_date
    start_s = moment_s(date, seconds_of_day(time)) if date and time else None
    with suppress(InputError):
        if is_signal(preamble) or start_s is None:
            # The rows settle which is the day and which the month. An event's end is dropped.
            rows = re.sub(r"(?<=\d)-\d\d:[\d:,.]+;", ";", text[: text.rfind("\n") + 1])
            seconds, _, day = read_rows(Source(path, ReadOptions.model_construct()), rows, preamble)
            if day and (is_signal(preamble) or time is None):
                start_s = moment_s(day, seconds[0])
            elif day and time:
                start_s = moment_s(day, seconds_of_day(time))
                start_s -= DAY_S * (seconds_of_day(time) - seconds[0] > DAY_S / 2)
    if start_s is None and time:  # no rows, or rows without dates
        either = read_preamble(text, "mdy" if re.search(r"(?m)\d [AP]M$", text) else "dmy").start
        start_s = moment_s(either.start_date or datetime.date.min, seconds_of_day(time))
    if start_s is None:
        return None
    holds: Holds
    if is_signal(preamble):
        holds = "signals" if role_of(label_of(preamble, path), preamble.unit) else "extras"
    else:
        is_scoring = re.search(r"(?i)^flow|profile?$", preamble.signal)
        holds = "labels" if is_scoring else "nothing"
    words = _words(unpacked_name(path).stem)
    own = {word for word in words if SIGNAL_WORD.fullmatch(word) or _KIND_WORD.fullmatch(word)}
    if role_of(label_of(preamble, path)) == "eeg":
        own |= {word for word in words if re.fullmatch(r"(fp|[fcoam])[1-4z]", word)}
    own |= words & _words(preamble.signal)
    length, rate_hz = preamble.length, preamble.rate_hz
    return Part(
        path,
        "DOMINO",
        holds,
        " ".join([preamble.signal, *sorted(own)]),
        start_s,
        length / rate_hz if length and rate_hz else _USUAL_NIGHT_S,
        frozenset(words - own),
    )


def _head(path: Path) -> bytes:
    with open_file(path) as file:
        return file.read(_HEAD_BYTES)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", name.lower()))


def moment_s(date: datetime.date, seconds: float) -> float:
    return float(date.toordinal() * DAY_S + seconds)
