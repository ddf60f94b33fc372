"""What the reports cost: `score --trend` on a year of nights, and one polygraphy's report.

    python benchmarks/reports.py [CHECKOUT]

CHECKOUT is another version's source, such as the last release's, against which AP05 is timed.
Times are CPU times of whole processes. AP05 is skipped without APNEAFLOW_MIRROR. Linux only.
"""

import datetime
import json
import math
import os
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import Cost, in_turns, measure, report

FEW_NIGHTS, YEAR, NIGHT_S, READING_S = 73, 365, 8 * 3600, 4
HERE = Path(__file__).resolve().parents[1]
MAIN = "from apneaflow_flows.cli.main import main; main()"


def compiled_copy(checkout: Path, copy: Path) -> Path:
    """With bytecode, as an installation has it. The checkout stays as it is."""
    for root in ("components", "flows"):
        shutil.copytree(checkout / root, copy / root)
    measure(sys.executable, "-m", "compileall", "-q", copy)
    return copy


def score(checkout: Path, *arguments: object) -> Cost:
    source = f"PYTHONPATH={checkout / 'components'}{os.pathsep}{checkout / 'flows'}"
    return measure("env", source, sys.executable, "-P", "-c", MAIN, "score", *arguments)


def write_ring_night(path: Path, day: int) -> None:
    """An oximeter's export with a desaturation every 2 to 4 minutes."""
    start = datetime.datetime(2024, 1, 1, 23) + datetime.timedelta(days=day)
    period_s = 120 + 20 * (day % 7)
    with path.open("w") as file:
        file.write("Time,Oxygen Level,Pulse Rate\n")
        for second in range(0, NIGHT_S, READING_S):
            spo2 = 96 - 6 * math.exp(-(((second % period_s - 40) / 12) ** 2))
            file.write(
                f"{start + datetime.timedelta(seconds=second)},{spo2:.0f},{60 + second % 7}\n"
            )


def trend(folder: Path, own: Path, nights: int) -> tuple[Cost, float]:
    """Also gives the megabytes of trend.html and trend.json."""
    source, out = folder / f"{nights} nights", folder / "out"
    source.mkdir()
    for day in range(nights):
        write_ring_night(source / f"{day}.csv", day)
    cost = score(own, source, "--trend", "--jobs=1", "--out", out)
    if json.loads((out / "trend.json").read_text())[0]["off_therapy"]["nights"] != nights:
        raise SystemExit(f"Not every night got an AHI:\n{cost.output}")
    size_mb = sum(path.stat().st_size for path in out.glob("trend.*")) / 1e6
    shutil.rmtree(out)
    return cost, size_mb


def year_of_nights(folder: Path, own: Path) -> None:
    (few, _), (year, size_mb) = trend(folder, own, FEW_NIGHTS), trend(folder, own, YEAR)
    report("trend of 365 nights / 73, time", year.cpu_s, few.cpu_s, "s", "at most 5")
    report("trend of 365 nights / 73, memory", year.peak_mb, few.peak_mb, "MB", "about 1")
    report("its page and JSON / the limit", size_mb, 2, "MB", "under 1")


def one_polygraphy(folder: Path, own: Path, peer: Path | None) -> None:
    night = Path(os.environ.get("APNEAFLOW_MIRROR", ""), "cohorts", "polygraphy", "AP05.edf")
    if not night.is_file():
        print("AP05 is skipped: APNEAFLOW_MIRROR has no cohorts/polygraphy.")
        return
    sides = [(own,), (own, "--pdf"), *[(peer,)] * bool(peer)]
    ours, with_pdf, *peers = in_turns(
        11,
        *(partial(score, *side, night, "--out", folder / str(i)) for i, side in enumerate(sides)),
    )
    report("AP05 with --pdf / without, time", with_pdf.cpu_s, ours.cpu_s, "s")
    for other in peers:
        report("AP05 / the other checkout, time", ours.cpu_s, other.cpu_s, "s", "at most 1.15")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        own = compiled_copy(HERE, folder / "own")
        peer = compiled_copy(Path(sys.argv[1]), folder / "peer") if sys.argv[1:] else None
        one_polygraphy(folder, own, peer)
        year_of_nights(folder, own)


if __name__ == "__main__":
    main()
