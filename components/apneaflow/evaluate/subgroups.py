"""Groups of nights by a cohort's further columns, such as sex, age and site."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from apneaflow.formats.table.columns import key_of
from apneaflow.shared.errors import InputError, suggest

FEWEST_PEOPLE = 5
MISSING = "not given"
WITHHELD = "not shown: the values would identify people"

_MOST_CODES = 5  # so few different numbers are codes, as of a site, and not measurements
_NUMBER = re.compile(r"[+-]?\d{1,12}([.,]\d+)?")

Key = TypeVar("Key", bound=Hashable)  # whatever names a night


@dataclass(frozen=True)
class Subgroup(Generic[Key]):
    column: str
    name: str
    nights: frozenset[Key]
    people: int

    @property
    def too_small(self) -> bool:
        """For metrics: resampling so few subjects gives no interval worth the name."""
        return self.people < FEWEST_PEOPLE


def subgroups(
    columns: Mapping[str, Mapping[Key, str]], by: Sequence[str], subject_of: Mapping[Key, str]
) -> list[Subgroup[Key]]:
    """Each column of `by` puts each night of `person_of` in one group.

    Bands are drawn from all of a column's cells, so a part of the cohort gets the same ones.
    """
    found = []
    for column in {key_of(name): name for name in by}.values():
        names = _group_names(cells_of(columns, column), subject_of)
        members: dict[str, set[Key]] = {name: set() for name in (*names.values(), MISSING)}
        for night in subject_of:
            members[names.get(night, MISSING)].add(night)
        found += [
            Subgroup(column, name, frozenset(nights), len({subject_of[night] for night in nights}))
            for name, nights in members.items()
            if nights
        ]
    return found


def cells_of(columns: Mapping[str, Mapping[Key, str]], name: str) -> dict[Key, str]:
    """Cohorts may spell one column differently."""
    matching = [cells for label, cells in columns.items() if key_of(label) == key_of(name)]
    if not matching:
        advice = suggest(name, columns) if columns else "It has no further columns."
        raise InputError(f"evaluate.by: the cohort has no further column '{name}'. {advice}")
    return {night: cell for cells in reversed(matching) for night, cell in cells.items()}


def has_column(columns: Mapping[str, object], name: str) -> bool:
    return key_of(name) in map(key_of, columns)


def _group_names(cells: Mapping[Key, str], subject_of: Mapping[Key, str]) -> dict[Key, str]:
    """In the order in which the groups are shown."""
    numbers = {
        night: float(cell.replace(",", "."))
        for night, cell in cells.items()
        if _NUMBER.fullmatch(cell)
    }
    if len(numbers) > len(cells) / 2 and len({*numbers.values()}) > _MOST_CODES:
        return _bands(numbers) | {night: "not a number" for night in cells if night not in numbers}
    spellings: dict[str, str] = {}
    names = {
        night: spellings.setdefault(cell.casefold(), " ".join(cell.split()))
        for night, cell in sorted(cells.items(), key=lambda item: (item[1].casefold(), item[1]))
    }
    holders = Counter(name for name, _ in {(names[n], subject_of.get(n, n)) for n in names})
    if len(holders) > 2 and len(holders) > holders.total() / 2:
        return dict.fromkeys(names, WITHHELD)
    return names


def _bands(numbers: Mapping[Key, float]) -> dict[Key, str]:
    """About thirds, cut at round numbers."""
    values = [*numbers.values()]
    low, *thirds, high = np.quantile(values, [0.1, 1 / 3, 2 / 3, 0.9])
    rough = ((high - low) or np.ptp(values)) / 4
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * max(each for each in (1, 2, 5) if each * power <= rough * 1.001)
    cuts = sorted({round(third / step) * step for third in thirds})
    shown = [f"{cut:.12g}" for cut in cuts]
    names = [f"under {shown[0]}", *map("{} to under {}".format, shown, shown[1:])]
    names.append(f"{shown[-1]} and over")
    edges = [*map(float, shown)]
    return {
        night: names[bisect_right(edges, value)]
        for night, value in sorted(numbers.items(), key=lambda item: item[1])
    }
