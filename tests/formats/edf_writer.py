"""Writes EDF and BDF byte by byte, so that a test can break any field."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Signal:
    label: str | bytes
    digital: np.ndarray  # one row a record
    unit: str | bytes = "uV"
    physical: tuple = (-32768, 32767)
    digital_range: tuple = (-32768, 32767)
    transducer: str = ""
    own_bytes: int | None = None  # as Löwenstein's devices state them


def ramp(label, records=4, length=10, **fields):
    return Signal(label, np.arange(records * length).reshape(records, length), **fields)


def _field(value, width):
    return (value if isinstance(value, bytes) else str(value).encode()).ljust(width)


def _fields_of(s):
    reserved = f"#{s.own_bytes}" if s.own_bytes else ""
    ranges = (*s.physical, *s.digital_range)
    return (s.label, s.transducer, s.unit, *ranges, "", len(s.digital[0]), reserved)


def _stored(row, width):
    return row.astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes()


def write_edf(path, signals, *, onsets=None, notes=(), bdf=False, record_s=1, **header):
    """`notes` are (onset, duration, text in bytes); all go in the first record."""
    width = 3 if bdf else 2
    rows = [[_stored(row, s.own_bytes or width) for row in s.digital] for s in signals]
    fields = [_fields_of(signal) for signal in signals]
    if onsets is not None:
        lists = [f"{onset:+}\x14\x14\0".encode() for onset in onsets]
        for onset, duration, text in notes:
            lists[0] += f"{onset:+}\x15{duration}\x14".encode() + text + b"\x14\0"
        size = (max(map(len, lists)) // width + 1) * width
        rows.append([entry.ljust(size, b"\0") for entry in lists])
        label = f"{'B' if bdf else 'E'}DF Annotations"
        fields.append((label, "", "", -1, 1, -32768, 32767, "", size // width, ""))
    fixed = [
        (b"\xffBIOSEMI" if bdf else header.get("version", 0), 8),
        (header.get("patient", "X X X X"), 80),
        ("Startdate X X X X", 80),
        (header.get("date", "02.03.21"), 8),
        (header.get("time", "23.00.00"), 8),
        (256 * (len(rows) + 1), 8),
        (header.get("kind", "" if onsets is None else "EDF+D"), 44),
        (header.get("records", len(rows[0])), 8),
        (record_s, 8),
        (header.get("count", len(rows)), 4),
    ]
    content = b"".join(_field(*pair) for pair in fixed)
    for column, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        content += b"".join(_field(field[column], size) for field in fields)
    path.write_bytes(content + b"".join(b"".join(record) for record in zip(*rows, strict=True)))
    return path


def damaged_copies(content, seed, count):
    """The bytes cut short, or with a few of them replaced."""
    random = np.random.default_rng(seed)
    alphabet = list(b"0123456789 -+.ex/(:\n\0\x14\x15\xec\xfc\xff")
    for _ in range(count):
        copy = bytearray(content)
        if random.random() < 0.25:
            del copy[random.integers(len(copy)) :]
        else:
            for place in random.integers(len(copy), size=random.integers(1, 12)):
                copy[place] = random.choice(alphabet)
        yield bytes(copy)
