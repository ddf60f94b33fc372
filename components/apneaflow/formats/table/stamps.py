"""Times of day and dates, as they are written in cells."""

import datetime
import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from apneaflow.formats.clock import DAY_S
from apneaflow.formats.options import DateOrder
from apneaflow.formats.table.columns import Column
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

# How each month begins in the languages of Europe, without accents. "lip", "lis" and "srp" are
# absent, as each means two months.
_MONTHS = (
    "jan|ene|gen|ian|sty|led|oca|tammi|янв|січ|ιαν",
    "fe[bv]|lut|uno|sub|helmi|фев|лют|φεβ",
    "mar(?!ras)|mrz|mrt|maa|mae|bre|мар|бер|μαρ",
    "a[pbv]r|kwi|dub|nis|huhti|апр|кві|απρ",
    "ma[yigj]|mei|kve|touko|ма[ия]|тра|μαι",
    "jun|juin|giu|iun|cze|cvn|haz|kesa|июн|чер|ιουν",
    "jul|juil|lug|iul|lipc|cvc|tem|heina|июл|лип|ιουλ",
    "aug|aou|ago|sie|agu|elo|авг|сер|αυγ",
    "se[pt]|szep|wrz|zar|eyl|syys|сен|вер|σεπ",
    "o[cktu]t|paz|rij|eki|loka|окт|жов|οκτ",
    "no[vi]|kas|marras|ноя|лис|νοε",
    "de[czs]|dic|gru|ara|joulu|дек|гру|δεκ",
)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|t|at|de|of|st|nd|rd|th")
_MARKED_MONTH = re.compile("([0-9]{1,2}) ?[月월]")
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
DATE_KEYS = ("date", "datum", "fecha", "data", "startdate", "day", "дата", "日期", "日付")
EXCEL_DAYS = (25_569, 73_051)  # 1970 to 2100

Calendar = dict[str, datetime.date]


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


def excel_date(days: int) -> datetime.date:
    return _EXCEL_DAY_ZERO + datetime.timedelta(days=days)


def calendars(texts: Collection[str], order: DateOrder | None) -> list[Calendar]:
    """The best ways to read these dates: most of them valid, and closest together."""
    # Before a two-digit year, only a hyphen leaves it open that the year comes first.
    usual = _ORDERS if any("-" in text for text in texts) else _ORDERS[:2]
    readings = []
    for candidate in [order] if order else usual:
        reading = {text: day for text in texts if (day := _date(text, candidate))}
        if reading and reading not in readings:
            readings.append(reading)

    def merit(reading: Calendar) -> tuple[int, datetime.timedelta]:
        return len(reading), min(reading.values()) - max(reading.values())

    best = max(map(merit, readings), default=None)
    return [reading for reading in readings if merit(reading) == best]


def _date(text: str, order: DateOrder) -> datetime.date | None:
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).lower()
    numbers = re.findall("[0-9]+", plain)
    words = [word for word in re.findall(r"[^\W\d_]+", plain) if not _WEEKDAY.fullmatch(word)]
    months = [n for word in words for n, start in enumerate(_MONTHS, 1) if re.match(start, word)]
    if (marked := _MARKED_MONTH.search(text)) and marked[1] in numbers and len(numbers) == 3:
        months = [int(marked[1])]
        numbers.remove(marked[1])
        if "年" in text or "년" in text:
            return _valid(max(numbers, key=len), marked[1], min(reversed(numbers), key=len))
    if months and len(numbers) == 2:
        year_first = len(numbers[0]) == 4
        return _valid(numbers[not year_first], str(months[-1]), numbers[year_first])
    if any(word.isascii() for word in words):
        return None
    if len(numbers) == 1 and len(numbers[0]) == 8:
        return _valid(numbers[0][:4], numbers[0][4:6], numbers[0][6:])
    if len(numbers) == 1 and len(numbers[0]) == 5:
        return excel_date(int(numbers[0]))
    if len(numbers) != 3:
        return None
    parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
    return _valid(parts["y"], parts["m"], parts["d"])


def _valid(year: str, month: str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        date = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    return date if 1800 < date.year < 2300 else None
