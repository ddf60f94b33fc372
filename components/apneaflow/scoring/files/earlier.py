"""What an earlier scoring left of a night, and whether anybody has changed it since.

The last line of a night's page is a record of its result and of the files written with it. A file
that the record does not vouch for is somebody's work, and is never replaced.
"""

import base64
import csv
import json
import re
import zlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.reports.night.study_wording import KIND_NAMES
from apneaflow.shared.digest import file_digest
from apneaflow.shared.night_score import NightScore

EVENTS_ENDING, ANNOTATIONS_ENDING = ".events.csv", ".annotations.edf"
# Without its prefix, a column of evidence would be read back as a signal.
FIRST_EVENT_COLUMNS = (
    "onset_s", "duration_s", "kind", "clock",
    "event_flow_fall", "event_spo2_fall", "event_effort", "from_belts",
)  # fmt: skip

_OPENING, _CLOSING = "\n<!-- apneaflow-record ", " -->\n"
_TAIL_BYTES = (1 << 13, 1 << 22)


def in_brief(result: NightScore) -> NightScore:
    """Without what a summary or a trend does not show."""
    windows = result.windows if result.ahi is None and result.study is None else ()
    reference = result.reference and replace(result.reference, events=(), disagreements=())
    return replace(result, windows=windows, events=None, excluded=(), reference=reference)


def record_line(result: NightScore, files: Iterable[Path]) -> str:
    """For the end of the page."""
    record = {
        "result": asdict(in_brief(result)),
        "files": {path.name: file_digest(path) for path in files},
    }
    packed = zlib.compress(json.dumps(record, default=str).encode())
    return _OPENING + base64.b64encode(packed).decode() + _CLOSING


def read_record(page: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, zlib.error), page.open("rb") as file:
        size = page.stat().st_size
        for length in _TAIL_BYTES:
            file.seek(max(size - length, 0))
            tail = file.read().rstrip()
            if not tail.endswith(b"-->"):
                break
            _, found, line = tail.rpartition(_OPENING.encode())
            if found:
                return dict(json.loads(zlib.decompress(base64.b64decode(line[:-3]))))
    return None


class EarlierFiles:
    """A night's files of events in a folder. `inputs` are being read, and so stay as they are."""

    def __init__(self, page: Path, stem: str, inputs: Collection[Path] = ()) -> None:
        self._page, self._stem = page, stem
        self._inputs = {path.resolve() for path in inputs}
        self._record = read_record(page)

    def untouched(self) -> list[Path]:
        """Those that are as the last scoring wrote them."""
        written = self._record["files"] if self._record else ()
        usual = (self._stem + ending for ending in (EVENTS_ENDING, ANNOTATIONS_ENDING))
        names = {*written, *usual, f"{self._stem}.apneaflow{EVENTS_ENDING}"}
        paths = (self._page.with_name(Path(name).name) for name in names)
        return [path for path in paths if self._is_untouched(path)]

    def place_for(self, ending: str) -> Path:
        """The first name that holds nobody's work."""
        marks = ("" if n == 0 else ".apneaflow" + f"-{n}" * (n > 1) for n in count())
        paths = (self._page.with_name(self._stem + mark + ending) for mark in marks)
        return next(path for path in paths if not path.exists() or self._is_untouched(path))

    def _is_untouched(self, path: Path) -> bool:
        if not path.is_file() or path.resolve() in self._inputs:
            return False
        if self._record:
            return bool(self._record["files"].get(path.name) == file_digest(path))
        if path.name.endswith(EVENTS_ENDING):
            return _is_as_on_the_page(path, self._page)
        with path.open("rb") as file:
            is_ours = path.name.endswith(ANNOTATIONS_ENDING) and b" apneaflow" in file.read(256)
            return is_ours and self._page.is_file()


def _is_as_on_the_page(events: Path, page: Path) -> bool:
    """Pages without a record still hold every event that was written beside them."""
    with suppress(OSError, ValueError, LookupError, StopIteration, csv.Error, zlib.error):
        header, *rows = csv.reader(events.read_text(encoding="utf-8").splitlines())
        night = json.loads(re.findall(r'id="night">(.*?)</script>', page.read_text("utf-8"))[0])
        lane = next(lane for lane in night["lanes"] if lane["kind"] == "events")
        if tuple(header) != FIRST_EVENT_COLUMNS or any(len(row) != len(header) for row in rows):
            return False
        kinds: dict[str, int] = {
            kind: lane["names"].index(n) for kind, n in KIND_NAMES.items() if n in lane["names"]
        }
        efforts = ("", "present", "absent", "returns")
        written = [
            (onset, length, kinds[kind], flow or "nan", spo2 or "nan", efforts.index(effort), belts)
            for onset, length, kind, _, flow, spo2, effort, belts in rows
        ]
        names = ("from", "length", "kind", "flowFall", "spo2Fall", "effort", "fromBelts")
        columns = np.array(written, dtype=float).reshape(-1, len(names)).T
        return all(re.fullmatch(r"(\d\d:\d\d:\d\d)?", row[3]) for row in rows) and all(
            _holds(lane["columns"][name], column)
            for name, column in zip(names, columns, strict=True)
        )
    return False


def _holds(packed: dict[str, Any], values: Any) -> bool:
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["packed"])), np.uint8)
    steps = np.cumsum(planes.reshape(4, -1).T.copy().view("<i4"), dtype=np.int32)
    own = np.nan_to_num(np.rint(values / packed["resolution"]), nan=-(2**30))
    return np.array_equal(steps, own)
