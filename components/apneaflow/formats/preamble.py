"""The `key: value` lines that some programs write before their data.

They may name the patient, so only the fields of `Preamble` leave this module.
"""

import math
import re
from dataclasses import dataclass

from apneaflow.formats.clock import DAY_S, Origin, origin_at
from apneaflow.formats.options import DateOrder
from apneaflow.formats.raw_input import finite_number
from apneaflow.formats.table.stamps import calendars, parse_stamp

_MOST_LINES = 100
# Spreadsheets pad a line with separators, and may quote it.
_LINE = re.compile(r'[ \t"]*(?:([^\W\d][^:;,\t\n]{0,40}):([^\n]{0,4000})|[;,\t "]*)(?:\n|\Z)')
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?) ?(hz|s|sec|min)?", re.I)


@dataclass(frozen=True)
class Preamble:
    keys: frozenset[str]  # in lower case without spaces, to tell a layout by; never printed
    lines: int  # before the data, empty ones included
    end: int  # where the data start in the text
    start: Origin  # without a date where day and month could be either way round
    rate_hz: float | None  # rows a second: "Rate: 30 s" is 1/30
    length: int | None  # rows
    signal: str  # "Signal ID", else "Signal Type"
    unit: str


def read_preamble(text: str, date_order: DateOrder | None = None) -> Preamble:
    """Of text with plain line ends. Without such lines, `keys` is empty."""
    values, end, lines = dict[str, str](), 0, 0
    while lines < _MOST_LINES and end < len(text) and (line := _LINE.match(text, end)):
        if line[1]:
            values.setdefault(re.sub(r"[\W_]", "", line[1]).lower(), line[2].strip(' \t;,"'))
        end, lines = line.end(), lines + 1
    length = values.get("length", "")
    return Preamble(
        keys=frozenset(values),
        lines=lines,
        end=end,
        start=_start(values.get("starttime", ""), date_order),
        rate_hz=_rate_hz(values.get("samplerate") or values.get("rate", "")),
        length=int(length) if re.fullmatch(r"[0-9]{1,12}", length) else None,
        signal=(values.get("signalid") or values.get("signaltype", ""))[:40],
        unit=values.get("unit", "")[:16],
    )


def _start(text: str, date_order: DateOrder | None) -> Origin:
    stamp = parse_stamp(text)
    if not stamp.seconds < DAY_S:
        return Origin()
    readings = calendars([stamp.date], date_order)
    return origin_at(stamp.seconds, readings[0][stamp.date] if len(readings) == 1 else None)


def _rate_hz(text: str) -> float | None:
    amount = _AMOUNT.fullmatch(text)
    number = finite_number(amount[1]) if amount else math.nan
    if amount is None or not number > 0:
        return None
    unit = (amount[2] or "hz").lower()
    return number if unit == "hz" else 1 / (number * (60 if unit == "min" else 1))
