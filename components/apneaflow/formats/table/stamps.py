"""Take a written time apart: 23:49:35, 11:49:35 PM, 2024-03-01T23:49:35.250+01:00."""

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from apneaflow.formats.clock import DAY_S
from apneaflow.formats.table.columns import Column
from apneaflow.formats.table.dates import DATE_KEYS
from apneaflow.shared.arrays import Floats, Ints

_BEFORE = r"(?P<before>上午|下午|午前|午後|오전|오후)?\s*"
_AFTER = (
    r"\s*(?P<after>[ap])(?:\.?\s?m\b\.?|\b)"
    r"|\s*(?:z\b|(?:utc|gmt)?\s?(?P<zone>[+-]\d\d(?::?\d\d)?)\b|utc\b|gmt\b|uhr\b)"
)
_FRACTION = r"(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{3}))?"
_COLONS = r"(?P<first>\d{1,3}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d))?"
_POINTS = r"(?P<first>\d\d?)[.h-](?P<second>[0-5]\d)[.m-](?P<third>[0-5]\d)"
_TIME = re.compile(rf"{_BEFORE}(?<![\d:]){_COLONS}{_FRACTION}(?![\d:])(?:{_AFTER}){{0,2}}", re.I)
# 23.59.30 looks like a date, so it is a time only at the end of a cell.
_DOTTED_TIME = re.compile(rf"{_BEFORE}(?<![\d.-]){_POINTS}{_FRACTION}(?:{_AFTER}){{0,2}}$", re.I)
_ISO_BLOCK = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:\n|\Z))++")
_CLOCK_BLOCK = re.compile(r"(?:\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:\n|\Z))++")
_AFTERNOON = ("p", "下午", "午後", "오후")


@dataclass(frozen=True)
class Stamp:
    seconds: float = math.nan  # since midnight
    date: str = ""
    zone_s: float = math.nan
    has_meridiem: bool = False
    two_fields: bool = False  # 23:49 is hours and minutes, or minutes and seconds
    has_fraction: bool = False


@dataclass(frozen=True, eq=False)
class Stamps:
    seconds: Floats  # NaN where the cell holds no time
    zone_s: Floats
    date_index: Ints
    dates: list[str]
    has_meridiem: bool
    counts_minutes: bool  # the cells are minutes and seconds, as in 49:35.0


def parse_stamp(cell: str, *, is_date: bool = False) -> Stamp:
    cell = unicodedata.normalize("NFKC", cell[:80]).strip("[]' ")
    match = _TIME.search(cell) or _DOTTED_TIME.search(cell)
    if match is None or (is_date and match.re is _DOTTED_TIME and match.start() == 0):
        return Stamp(date=cell)
    hours, meridiem = int(match["first"]), match["before"] or match["after"]
    if meridiem and hours <= 12:
        hours = hours % 12 + 12 * (meridiem.lower() in _AFTERNOON)
    fraction = float("0." + (match["fraction"] or match["milli"] or "0"))
    seconds = hours * 3600 + int(match["second"]) * 60
    return Stamp(
        seconds + (int(match["third"]) + fraction if match["third"] else fraction * 60),
        f"{cell[: match.start()]} {cell[match.end() :]}".strip(" ,T"),
        _zone_s(match["zone"]) if match["zone"] else math.nan,
        has_meridiem=bool(meridiem),
        two_fields=not match["third"],
        has_fraction=bool(match["fraction"]),
    )


def _zone_s(zone: str) -> float:
    digits = zone[1:].replace(":", "").ljust(4, "0")
    return (int(digits[:2]) * 3600 + int(digits[2:]) * 60) * (-1 if zone[0] == "-" else 1)


def parse_stamps(column: Column) -> Stamps:
    return _plain_stamps(column) or _any_stamps(column)


def _plain_stamps(column: Column) -> Stamps | None:
    """The quick way through millions of rows of ISO times."""
    dated = all(map(_ISO_BLOCK.fullmatch, column.blocks))
    if not column.blocks or not (dated or all(map(_CLOCK_BLOCK.fullmatch, column.blocks))):
        return None
    prefix = "" if dated else "1970-01-01T"
    try:
        parts = [
            np.array((prefix + block.replace("\n", "\n" + prefix)).split("\n"), "datetime64[us]")
            for block in column.blocks
        ]
    except ValueError:
        return None
    moments = np.concatenate(parts)
    days = moments.astype("datetime64[D]")
    dates, index = np.unique(days, return_inverse=True)
    seconds = (moments - days).astype(float) / 1e6
    texts = [str(date) if dated else "" for date in dates]
    return Stamps(seconds, np.full(len(seconds), np.nan), index, texts, False, False)


def _any_stamps(column: Column) -> Stamps:
    dates: dict[str, int] = {}
    fields = np.fromiter(
        (
            (
                stamp.seconds,
                stamp.zone_s,
                dates.setdefault(stamp.date, len(dates)),
                stamp.has_meridiem,
                stamp.two_fields and not stamp.date,
                stamp.two_fields and (stamp.has_fraction or stamp.seconds > DAY_S),
            )
            for stamp in (parse_stamp(cell, is_date=column.key in DATE_KEYS) for cell in column)
        ),
        dtype=(float, 6),
    )
    seconds, zone_s, index, meridiem, two_fields, not_hours = fields.T
    counts_minutes = not meridiem.any() and not_hours.sum() > two_fields.sum() / 100
    if counts_minutes:
        seconds = np.where(two_fields, seconds / 60, seconds)
    return Stamps(
        seconds, zone_s, index.astype(int), list(dates), bool(meridiem.any()), bool(counts_minutes)
    )
