"""Time and memory to read one channel of a 10-hour, 30-channel EDF, beside edfio.

Also what a refusal costs. Each reading runs in a process of its own, and the best of seven
counts, as other work on the machine only ever adds time. Linux only.

    python benchmarks/read_edf.py
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

RECORDS, CHANNELS, RATE_HZ, REPEATS = 36_000, 30, 256, 7
ANNOTATION_SAMPLES = 30


def write_night(path: Path, kind: str, records: int = RECORDS, record_step_s: int = 1) -> None:
    """`kind` is "" for plain EDF, else EDF+C or EDF+D."""
    labels = [f"Aux {number}" for number in range(CHANNELS - 1)] + ["ECG"]
    signals = [(label, RATE_HZ) for label in labels]
    signals += [("EDF Annotations", ANNOTATION_SAMPLES)] if kind else []
    header = f"{0:<8}{'X X X X':<80}{'Startdate X X X X':<80}01.01.2023.00.00"
    header += f"{256 * (len(signals) + 1):<8}{kind:<44}{records:<8}{1:<8}{len(signals):<4}"
    rows = [(label, "", "mV", -2, 2, -32768, 32767, "", length, "") for label, length in signals]
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        header += "".join(f"{row[column]:<{width}}" for row in rows)
    samples = np.random.default_rng(0).integers(-9000, 9000, CHANNELS * RATE_HZ, "<i2").tobytes()
    with path.open("wb") as file:
        file.write(header.encode())
        for record in range(records):
            file.write(samples)
            if kind:
                stamp = f"+{record * record_step_s}\x14\x14".encode()
                file.write(stamp.ljust(2 * ANNOTATION_SAMPLES, b"\0"))


def reader(name: str) -> Callable[[str], int]:
    """A function that reads the ECG and counts its samples: 0 if the file is refused."""
    if name == "edfio":
        import edfio

        return lambda path: len(edfio.read_edf(path).get_signal("ECG").data)

    from apneaflow.formats.reading import read_recording
    from apneaflow.shared.errors import InputError

    def read(path: str) -> int:
        try:
            return len(read_recording(path, roles=["ecg"]).channels[0].samples)
        except InputError:
            return 0

    return read


def measure_here(name: str, path: str) -> None:
    read = reader(name)
    started, cpu_started = time.perf_counter(), time.process_time()
    count = read(path)
    times = {"read_s": time.perf_counter() - started, "cpu_s": time.process_time() - cpu_started}
    (peak_kb,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(json.dumps({**times, "peak_mb": int(peak_kb) / 1024, "count": count}))


def measure(name: str, path: Path, expected_count: int) -> dict[str, float]:
    started = time.perf_counter()
    figures = json.loads(subprocess.check_output([sys.executable, __file__, name, path]))
    if figures["count"] != expected_count:
        raise SystemExit(f"{name} read {figures['count']} samples, not {expected_count}")
    return {**figures, "process_s": time.perf_counter() - started}


def compare(path: Path, kind: str) -> None:
    write_night(path, kind)
    names = ("apneaflow", "edfio")
    runs = [[measure(name, path, RECORDS * RATE_HZ) for name in names] for _ in range(REPEATS)]
    for figure in ("read_s", "cpu_s", "process_s", "peak_mb"):
        ours, peer = (min(run[side][figure] for run in runs) for side in (0, 1))
        print(
            f"{kind or 'EDF':6} {figure:10} {ours:8.3f} edfio {peer:8.3f} ratio {ours / peer:.2f}"
        )


def refuse(path: Path) -> None:
    for cause, step_s in (("past the hours", 10**7), ("vast gaps", 500_000)):
        write_night(path, "EDF+D", records=2, record_step_s=step_s)
        figures = measure("apneaflow", path, expected_count=0)
        print(f"refusal, {cause}: {figures['process_s']:.2f} s, {figures['peak_mb']:.0f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "night.edf"
        for kind in ("", "EDF+C", "EDF+D"):
            compare(path, kind)
        refuse(path)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure_here(*sys.argv[1:])
    else:
        main()
