"""`apneaflow score` and `--help` as whole processes, on simulated 256 Hz ECGs in EDF."""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import Cost, aside, in_turns, measure, report

RATE_HZ, NIGHT_HOURS, LONG_HOURS, FOLDER_NIGHTS = 256, 8, 72, 100
PEER = """
import sys, edfio, sleepecg
ecg = edfio.read_edf(sys.argv[1]).get_signal("ECG")
print(len(sleepecg.detect_heartbeats(ecg.data, ecg.sampling_frequency)))
"""


def write_ecg(path: Path, hours: int) -> None:
    """One simulated night of moderate apnea, repeated to fill the hours."""
    import edfio
    import numpy as np
    from scipy.signal import resample_poly

    from apneaflow.acquire.simulation.night import simulate_night
    from apneaflow.acquire.simulation.params import SimulationParams

    (ecg,) = simulate_night(2, inputs=["ecg"], params=SimulationParams(hours=NIGHT_HOURS)).channels
    night = resample_poly(ecg.samples, RATE_HZ, round(ecg.rate_hz))
    samples = np.tile(night, hours // NIGHT_HOURS)
    signal = edfio.EdfSignal(
        samples, RATE_HZ, label="ECG", physical_dimension="mV", physical_range=(-5, 5)
    )
    edfio.Edf([signal]).write(path)


def score(source: Path, nights: int = 1, cores: int | None = None) -> Cost:
    cost = measure("apneaflow", "score", source.name, cwd=source.parent, cores=cores)
    if cost.output.count("Estimated AHI") != nights:
        raise SystemExit(f"Not every night got an AHI:\n{cost.output}")
    shutil.rmtree(source.parent / "apneaflow-scores")
    return cost


def start_up() -> None:
    ours, peer = in_turns(
        15,
        partial(measure, "apneaflow", "--help"),
        partial(measure, sys.executable, "-c", "import pandas"),
    )
    report("--help / import pandas", ours.seconds, peer.seconds, "s", "at most 1")


def one_night(night: Path) -> None:
    ours, peer = in_turns(
        9, partial(score, night), partial(measure, sys.executable, "-c", PEER, night)
    )
    report("score 8 h / edfio and sleepecg, time", ours.seconds, peer.seconds, "s", "at most 1.5")
    report("score 8 h / the same, memory", ours.peak_mb, peer.peak_mb, "MB", "at most 1.5")


def long_recording(night: Path) -> None:
    recording = night.with_name("long.edf")
    aside(write_ecg, recording, LONG_HOURS)
    long, usual = in_turns(3, partial(score, recording), partial(score, night))
    report("score 72 h / 8 h, time", long.seconds, usual.seconds, "s", "at most 10")
    report("score 72 h / 8 h, memory", long.peak_mb, usual.peak_mb, "MB")


def folder_of_nights(night: Path) -> None:
    folder = night.with_name("nights")
    folder.mkdir()
    for number in range(FOLDER_NIGHTS):  # scoring keeps nothing from one night for the next
        (folder / f"{number}.edf").hardlink_to(night)
    one, two = in_turns(3, *(partial(score, folder, FOLDER_NIGHTS, cores) for cores in (1, 2)))
    report("score 100 nights, 1 core / 2 cores", one.seconds, two.seconds, "s", "at least 1.7")


def main() -> None:
    start_up()
    with tempfile.TemporaryDirectory() as folder:
        night = Path(folder, "night.edf")
        aside(write_ecg, night, NIGHT_HOURS)
        one_night(night)
        long_recording(night)
        folder_of_nights(night)


if __name__ == "__main__":
    main()
