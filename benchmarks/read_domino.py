"""Reading a DOMINO signal of 8 hours at 32 Hz, against `pandas.read_csv` with date parsing.

pandas is told the dates' format, which is its fastest way. Each side is a process that times its
own reading, without imports; the figure is the median of 3 turns.

Also listing the nights of one folder of 5,000 such files, against 500.
"""

import datetime
import math
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from measuring import Cost, in_turns, measure, report

from apneaflow.scoring.files.folders import list_items

_RATE_HZ, _ROWS = 32, 8 * 3600 * 32
_TIMED = """
import sys, time, {module}
{prepare}
started = time.process_time()
assert len({read}) == {rows}
print(time.process_time() - started)
"""
_OURS = ("apneaflow", "read = apneaflow.read_recording", "read(sys.argv[1]).channels[0].samples")
_PANDAS = (
    "pandas",
    "dates = dict(parse_dates=[0], date_format='%d.%m.%Y %H:%M:%S,%f')",
    "pandas.read_csv(sys.argv[1], sep=';', skiprows=7, header=None, **dates)[0].dt.day",
)


def _write(path: Path) -> None:
    start = datetime.datetime(2024, 3, 14, 22)
    with path.open("w", newline="\r\n") as file:
        file.write("Signal Type: Flow_TH_Type\nStart Time: 3/14/2024 10:00:00 PM\n")
        file.write(f"Sample Rate: {_RATE_HZ}\nLength: {_ROWS}\nUnit: \n\nData:\n")
        for row in range(_ROWS):
            stamp = f"{start + datetime.timedelta(seconds=row / _RATE_HZ):%d.%m.%Y %H:%M:%S,%f}"
            file.write(f"{stamp[:-3]}; {200 * math.sin(row / 20):.0f}\n")


def _cost(path: Path, module: str, prepare: str, read: str) -> Cost:
    script = _TIMED.format(module=module, prepare=prepare, read=read, rows=_ROWS)
    cost = measure(sys.executable, "-c", script, path)
    return replace(cost, seconds=float(cost.output))


def _listing_s(folder: Path, files: int) -> float:
    """Nights of four signals, ten people to a date. The best of 3 turns."""
    folder.mkdir()
    for night in range(files // 4):
        start = datetime.datetime(2024, 3, 14, 22) + datetime.timedelta(days=night // 10)
        for kind in ("Flow", "Thorac", "SPO2", "Position"):
            (folder / f"{kind} - P{night}.txt").write_text(
                f"Signal Type: {kind}_Type\nStart Time: {start:%m/%d/%Y %I:%M:%S %p}\n"
                f"Sample Rate: 1\nLength: 28800\nUnit: \n\nData:\n"
                f"{start:%d.%m.%Y %H:%M:%S},000; 95\n"
            )
    turns = []
    for _ in range(3):
        started = time.process_time()
        items, _ = list_items([folder])
        turns.append(time.process_time() - started)
        assert sum(len(item.files) >= 3 for item in items) == files // 4
    return min(turns)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder) / "Flow.txt")
        ours, peer = in_turns(3, partial(_cost, path, *_OURS), partial(_cost, path, *_PANDAS))
        few, many = (_listing_s(Path(folder) / str(files), files) for files in (500, 5000))
    report("listing 5,000 DOMINO files / 500, CPU time", many, few, "s", "at most 12")
    report("a DOMINO signal / pandas, CPU time", ours.seconds, peer.seconds, "s", "under 3")
    report("a DOMINO signal / pandas, memory", ours.peak_mb, peer.peak_mb, "MB")


if __name__ == "__main__":
    main()
