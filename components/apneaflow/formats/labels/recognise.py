"""Tell a table of labels from one of samples, so that the right reader names its fault."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from apneaflow.formats.channels.roles import role_of
from apneaflow.formats.labels.table import LABEL_SHAPE, is_label_header
from apneaflow.formats.labels.words import is_unscored_stage, kind_of, stage_of
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import size_of
from apneaflow.formats.source import Source
from apneaflow.formats.table.columns import having
from apneaflow.formats.table.numbers import parse_numbers
from apneaflow.formats.table.reader import read_table
from apneaflow.formats.words import keys_for
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError

_LARGEST_BYTES = 5_000_000  # a larger table holds samples, and is not read twice
_STAGE_CODE = re.compile(r"-?\d([.,]0*)?")


def is_label_table(path: Path, options: ReadOptions) -> bool:
    """By its layout alone: the labels may still be unreadable."""
    if size_of(path) > _LARGEST_BYTES:
        return False
    with suppress(InputError):
        table = read_table(Source(path, options), LABEL_SHAPE)
        columns = table.columns
        if not table.has_header:
            if _swings(parse_numbers(table, columns[0]).values):
                columns = columns[:1]
            return any(_are_labels(list(column)) for column in columns)
        # Events may list their fall in SpO2; samples have no name and length of their own.
        lasts = having(columns, (*keys_for("duration"), *keys_for("end")))
        return is_label_header(columns) and (
            bool(lasts and having(columns, keys_for("event")))
            or not any(role_of(column.label, column.unit) for column in columns)
        )
    return False


def _swings(first_column: Floats) -> bool:
    """Times and epochs rise; digits beside a column that does not are a signal's flags."""
    return bool(np.count_nonzero(np.diff(first_column) < 0) > 0.2 * len(first_column))


def _are_labels(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    known = sum(
        bool(_STAGE_CODE.fullmatch(c) or stage_of(c) or kind_of(c) or is_unscored_stage(c))
        for c in filled
    )
    return known > 0.8 * len(filled)
