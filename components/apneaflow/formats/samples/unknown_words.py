"""Headers whose words are not known: a ring's export in any language, or a title."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from apneaflow.formats.channels.roles import role_of
from apneaflow.formats.channels.units import standard_unit
from apneaflow.formats.raw_input import unpacked_name
from apneaflow.formats.table.columns import Column, Header, Table, key_of
from apneaflow.formats.table.numbers import is_missing
from apneaflow.formats.table.stamps import parse_stamp
from apneaflow.formats.table.time_columns import is_written
from apneaflow.formats.words import keys_for
from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import Role

# Time, SpO2, pulse and motion; some models add two reminders.
RING_WIDTHS = (4, 6)

_RING_ROLES: tuple[Role, ...] = ("spo2", "pulse_rate")
_ROLE_WORDS: dict[str, Role] = {"spo2": "spo2", "pulse": "pulse_rate"}
_DROPOUTS = (0, 127, 255, 511, 65535)
_SIGNAL_WORD = re.compile(
    r"\d+|[a-z]\d?|lead|channel|ch\d*|signal|raw|filtered|level|rate|heart|blood|wave(form)?|air"
    r"|pressure|values?|data|samples?|amplitude|belt|finger|ox|[mun]?v|bpm|mmhg|cmh2o|adc|counts?"
)


def column_role(header: Header) -> Role | None:
    """By the words of channels' labels, or else by a header written without its spaces."""
    translated = (role for word, role in _ROLE_WORDS.items() if header.key in keys_for(word))
    return role_of(header.label, header.unit) or next(translated, None)


def ring_roles(table: Table) -> dict[Column, Role | None]:
    """The role of each column after the time; empty unless layout and values both fit."""
    if len(table.columns) not in RING_WIDTHS or not _is_dated(table.columns[0]):
        return {}
    columns = table.columns[1:]
    named = [column_role(column) for column in columns[:2]]
    if any(role not in (None, due) for role, due in zip(named, _RING_ROLES, strict=True)):
        return {}
    spo2, pulse, *flags = map(_whole_numbers, columns)
    spo2, pulse = (values[~np.isin(values, _DROPOUTS)] for values in (spo2, pulse))
    if not (_is_spo2(spo2) and len(pulse) and 30 <= np.median(pulse) <= 180):
        return {}
    if any(len(values) and not np.median(values) < 30 for values in flags):
        return {}
    if not any(named) and _is_spo2(pulse) and np.median(pulse) >= np.median(spo2):
        return {}  # they may as well be the other way round
    if not all(named) and not set(_RING_ROLES) <= set(table.source.options.channels):
        table.source.warn(
            "its header is not in known words; by the layout and the values, column 2 was taken "
            "as SpO2 and column 3 as pulse. If that is wrong, use --channel spo2=LABEL."
        )
    elif not any(role_of(column.label, column.unit) for column in columns[2:]):
        return {}
    return dict.fromkeys(columns) | dict(zip(columns, _RING_ROLES, strict=False))


def role_by_file_name(table: Table, columns: Collection[Column]) -> dict[Column, Role | None]:
    """Trackers export a file for each reading, and call its only column `value`."""
    source = table.source
    role = role_of(unpacked_name(source.path).stem)
    if [column.key for column in columns] != ["value"] or role not in _RING_ROLES:
        return {}
    if role not in source.options.channels:
        source.warn(f"its column 'value' was taken as {role}, going by the file's name.")
    return dict.fromkeys(columns, role)


def _is_dated(column: Column) -> bool:
    return is_written(column) and bool(parse_stamp(column.first_filled()).date)


def _whole_numbers(column: Column) -> Floats:
    """Of the first block of rows. A single NaN if they hold something else."""
    cells = [cell.strip() for block in column.blocks[:1] for cell in block.split("\n")]
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 6]
    others = sum(not is_missing(cell) for cell in cells) - len(numbers)
    return np.array(numbers if others <= len(numbers) / 20 else [np.nan], float)


def _is_spo2(values: Floats) -> bool:
    return bool(len(values) and np.median(values) >= 75 and np.mean(values <= 100) > 0.99)


def without_title(table: Table) -> Table:
    """Above a lone column, "Jane Roe ECG" may be a title; only its role is kept."""
    column = table.columns[0] if len(table.columns) == 1 else None
    role = role_of(column.label, column.unit) if column else None
    if column is None or role is None:
        return table
    asked_for = map(key_of, table.source.options.channels.values())
    if {column.key, key_of(column.label + column.unit)} & set(asked_for):
        return table
    label = column.label if _names_a_signal(column.label) else role.replace("_", " ")
    is_unit = standard_unit(column.unit) != column.unit or _names_a_signal(column.unit)
    plain = replace(column, label=label, key=key_of(label), unit=column.unit if is_unit else "")
    return replace(table, columns=(plain,))


def _names_a_signal(text: str) -> bool:
    words = re.findall(r"[^\W_]+", text.lower())
    is_dated = re.search(r"\d{4}|\d[./-]\d+[./-]\d", text)
    return not is_dated and all(_SIGNAL_WORD.fullmatch(word) or role_of(word) for word in words)
