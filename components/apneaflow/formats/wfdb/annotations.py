"""WFDB annotation files, such as .qrs, .atr, .apn and .st.

A file is a row of 16-bit words: a 6-bit code and a 10-bit step in time. Only the few words
that carry a payload are visited one by one, which makes a night of beats a millisecond's work.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.marks import Mark, Marks
from apneaflow.formats.raw_input import decode_text, file_bytes, size_of, unpacked_name
from apneaflow.formats.wfdb.header import WfdbHeader, header_beside, read_wfdb_header
from apneaflow.shared.arrays import Floats, Ints
from apneaflow.shared.errors import InputError

# The symbol of each code; a space where the standard has none.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_BEAT_CODES = [_SYMBOLS.index(symbol) for symbol in "NLRBAaJSVrFejnE/fQ?"]
_COMMENT, _LAST_CODE, _SKIP, _NOTE = 22, 49, 59, 63
_LONGEST_USUAL_BEAT_S = 5


@dataclass(frozen=True, eq=False)
class _Annotations:
    times_s: Floats
    codes: Ints
    notes: dict[int, str]  # by index
    header: WfdbHeader | None


def read_wfdb_marks(path: Path) -> Marks:
    found = _read(path)
    times_s, codes = found.times_s.tolist(), found.codes.tolist()
    symbols = [symbol.strip() for symbol in _SYMBOLS.ljust(_LAST_CODE + 1)]
    marks = tuple(
        Mark(time_s, 0.0, found.notes.get(index, ""), symbols[code])
        for index, (time_s, code) in enumerate(zip(times_s, codes, strict=True))
        if code and not (code == _COMMENT and time_s == 0 and _is_setting(found.notes.get(index)))
    )
    if found.header is None:
        return Marks(marks)
    return Marks(marks, found.header.start_time, found.header.start_date)


def read_wfdb_beats(path: Path) -> Floats:
    """Strictly increasing times of the beats, in seconds. Artefacts (`|`) are left out."""
    found = _read(path)
    times_s = np.sort(found.times_s[np.isin(found.codes, _BEAT_CODES)])
    times_s = times_s[np.diff(times_s, prepend=-np.inf) > 0]
    # Minute labels use the symbols N and A too.
    slow = np.diff(times_s) > _LONGEST_USUAL_BEAT_S
    if len(times_s) == 0 or np.count_nonzero(slow) > len(slow) / 2:
        raise InputError(f"{path}: holds no heartbeats. If it holds labels, give it as events.")
    return times_s


def _is_setting(note: str | None) -> bool:
    return note is not None and note.startswith("## ")


def _read(path: Path) -> _Annotations:
    limits.check_annotation_bytes(size_of(path), limits.MAX_WFDB_ANNOTATION_MB, path)
    ticks, codes, notes = _decode(file_bytes(path), path)
    header_path = header_beside(unpacked_name(path))
    header = read_wfdb_header(header_path) if header_path.is_file() else None
    if stated := re.match(r"## time resolution: (\d+\.?\d*)", notes.get(0, "")):
        rate_hz = float(stated[1])
    elif header is not None:
        rate_hz = header.frame_rate_hz
    else:
        raise InputError(
            f"{path}: its sampling rate is in the header {header_path.name}, which is missing. "
            "Put it beside it."
        )
    if rate_hz == 0 or (ticks[codes > 0] < 0).any():
        raise _damaged(path)
    limits.check_duration(int(ticks.max(initial=0)) / rate_hz, path)
    return _Annotations(ticks / rate_hz, codes, notes, header)


def _decode(raw: bytes, path: Path) -> tuple[Ints, Ints, dict[int, str]]:
    words = np.frombuffer(raw, "<u2", len(raw) // 2)
    codes, steps = words >> 10, (words & 1023).astype(np.int64)
    is_annotation = codes < _SKIP
    steps[~is_annotation] = 0
    notes_at: dict[int, str] = {}
    resume = 0
    for at in np.flatnonzero((codes == _SKIP) | (codes == _NOTE) | (words == 0)).tolist():
        if at < resume:  # part of a payload
            continue
        if words[at] == 0:
            break
        payload = 2 * at + 2
        if codes[at] == _SKIP:
            size = 4
            high_word_first = raw[payload + 2 : payload + 4] + raw[payload : payload + 2]
            steps[at] = int.from_bytes(high_word_first, "little", signed=True)
        else:
            size = raw[2 * at]
            notes_at[at] = decode_text(raw[payload : payload + size].partition(b"\0")[0]).strip()
        resume = at + 1 + (size + 1) // 2
        is_annotation[at + 1 : resume] = False
        steps[at + 1 : resume] = 0
    else:
        raise _damaged(path)  # no end mark
    is_annotation[at:] = False
    if words[at:].any() or (codes[is_annotation] > _LAST_CODE).any():
        raise _damaged(path)
    owners = np.cumsum(is_annotation) - 1
    notes = {int(owners[at]): note for at, note in notes_at.items()}
    return np.cumsum(steps)[is_annotation], codes[is_annotation], notes


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: is cut short or damaged, or is not a WFDB annotation file.")
