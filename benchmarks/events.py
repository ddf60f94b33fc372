"""`apneaflow score` beside psgscoring, as whole processes from an EDF and a hypnogram to a report.

psgscoring is installed from PyPI into build/psgscoring, an environment of its own. It loads only
the airflow, the belts and the SpO2, so that it does no work that apneaflow leaves out, and its
report is its result as JSON. The real nights are skipped without APNEAFLOW_MIRROR. Linux only.

    python benchmarks/events.py [speed] [agreement] [study] [long] [learned] [curve]

`learned` times `breathing-learned` beside `breathing`, and `curve` trains it on 1, 2 and 3 nights.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import Cost, aside, in_turns, measure, report

PEER_VERSION = "0.37.0"
PEER_HOME = Path(__file__).resolve().parents[1] / "build" / "psgscoring"
PEER_LIMIT_S = 300
PEER = """
import json, sys, mne, psgscoring
edf, hypnogram, result = sys.argv[1:]
wanted = ["Flow", "Airflow", "Thorax", "Abdomen", "SpO2"]
raw = mne.io.read_raw_edf(edf, include=wanted, preload=True)
stages = json.load(open(hypnogram))
found = psgscoring.run_pneumo_analysis(raw, stages, scoring_profile="aasm_v3_breath_dual")
assert found["respiratory"]["success"], found["respiratory"]["error"]
with open(result, "w") as file:
    json.dump(found, file, default=str)
"""
PEER_STAGES = {"wake": "W", "n1": "N1", "n2": "N2", "n3": "N3", "rem": "R"}
PARTS = ("speed", "agreement", "study", "long", "learned", "curve")
REAL_NIGHTS = ("AP02", "AP03", "AP04", "AP05")
STUDY_HOURS, STUDY_CHANNELS, LONGER = 10, 30, 10


def install_peer() -> None:
    if not (done := PEER_HOME / PEER_VERSION).exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", PEER_HOME], check=True)
        pip = [PEER_HOME / "bin" / "python", "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, f"psgscoring=={PEER_VERSION}"], check=True)
        done.touch()


def beside(edf: Path, ending: str) -> Path:
    return edf.with_name(f"{edf.stem}_{ending}")


def write_study(edf: Path, times: int) -> None:
    """A simulated night of moderate apnea, `times` over. Copies of its EEG fill the channels."""
    from dataclasses import replace

    from apneaflow.acquire.simulation.cohort import write_simulated_edf
    from apneaflow.acquire.simulation.night import simulate_night
    from apneaflow.acquire.simulation.params import SimulationParams
    from apneaflow.formats.csv_out import write_csv

    inputs = ("airflow", "ecg", "eeg", "effort", "ppg", "spo2")
    night = simulate_night(2, inputs=inputs, params=SimulationParams(hours=STUDY_HOURS))
    eeg = night.channels_of("eeg")[0]
    copies = [replace(eeg, label=f"Aux {n}") for n in range(len(night.channels), STUDY_CHANNELS)]
    write_simulated_edf(edf, replace(night, channels=(*night.channels, *copies)))
    repeat_records(edf, times)
    spans = enumerate(night.annotations.stages * times)
    rows = [(30 * epoch, 30, span.stage) for epoch, span in spans]
    write_csv(beside(edf, "stages.csv"), ["start_s", "duration_s", "stage"], rows)


def repeat_records(edf: Path, times: int) -> None:
    """As a plain EDF, whose records carry no time, without holding the result in memory."""
    import edfio

    once = edfio.Edf(edfio.read_edf(edf, lazy_load_data=False).signals)
    stored = once.to_bytes()
    records = memoryview(stored)[once.bytes_in_header_record :]
    with edf.open("wb") as file:
        file.write(stored[: once.bytes_in_header_record])
        file.writelines([records] * times)
        file.seek(236)
        file.write(f"{once.num_data_records * times:<8}".encode())


def write_peer_stages(*edfs: Path) -> None:
    """One stage each 30 s from the file's start: that of the epoch's middle, or else wake."""
    from apneaflow.formats.reading import read_recording

    for edf in edfs:
        night = read_recording(edf, stages=beside(edf, "stages.csv"), roles=[])
        stages = ["W"] * int(night.duration_s // 30)
        for span in night.annotations.stages:
            first, end = (
                round(s / 30 - 1e-6) for s in (span.start_s, span.start_s + span.duration_s)
            )
            for epoch in range(max(first, 0), min(end, len(stages))):
                stages[epoch] = PEER_STAGES[span.stage]
        beside(edf, "stages.json").write_text(json.dumps(stages))


def ours(edf: Path) -> Cost:
    stages = beside(edf, "stages.csv")
    cost = measure("apneaflow", "score", edf, "--stages", stages, "--json", cwd=edf.parent)
    # Warnings share the output with the document.
    document, _ = json.JSONDecoder().raw_decode(cost.output, cost.output.index("[\n"))
    (night,) = document
    if not night.get("events"):
        raise SystemExit(f"apneaflow timed no events in {edf.name}:\n{cost.output[:2000]}")
    beside(edf, "ours.json").write_text(json.dumps(night))
    return cost


def peer(edf: Path) -> Cost:
    files = edf, beside(edf, "stages.json"), beside(edf, "peer.json")
    return measure(PEER_HOME / "bin" / "python", "-I", "-c", PEER, *files, limit_s=PEER_LIMIT_S)


def compare(what: str, edf: Path, repeats: int, targets: tuple[str, str] = ("", "")) -> Cost:
    our, their = in_turns(repeats, partial(ours, edf), partial(peer, edf))
    if their.stopped:
        print(f"{what}: psgscoring was stopped after {PEER_LIMIT_S} s; it needs more than this.")
    report(f"{what}, psgscoring / apneaflow, time", their.seconds, our.seconds, "s", targets[0])
    report(f"{what}, psgscoring / apneaflow, CPU", their.cpu_s, our.cpu_s, "s")
    report(f"{what}, psgscoring / apneaflow, memory", their.peak_mb, our.peak_mb, "MB", targets[1])
    return our


def print_agreement(cohort_file: Path, edfs: list[Path]) -> None:
    """Of the events that begin in sleep, whatever their types."""
    from apneaflow.evaluate.events import in_sleep, match_events
    from apneaflow.formats.cohort_file import read_cohort
    from apneaflow.formats.options import ReadOptions
    from apneaflow.formats.reading import read_night
    from apneaflow.shared.annotations import Event

    listed = {night.recording: night for night in read_cohort(cohort_file).nights}
    each_f1 = []
    for edf in edfs:
        marked = read_night(listed[edf.stem], roles=[], options=ReadOptions()).annotations
        scored = in_sleep(marked.events, marked.stages)
        our = json.loads(beside(edf, "ours.json").read_text())
        their = json.loads(beside(edf, "peer.json").read_text())["respiratory"]
        f1 = []
        for events in (our["events"], their["events"]):
            timed = [Event(event["onset_s"], event["duration_s"], "apnea") for event in events]
            found = in_sleep(timed, marked.stages)
            f1.append(2 * len(match_events(scored, found)) / (len(scored) + len(found)))
        each_f1.append(f1)
        print(
            f"{edf.stem}: event F1 {f1[0]:.3f}, psgscoring {f1[1]:.3f}; AHI {our['ahi']}, "
            f"psgscoring {their['summary']['ahi_total']}, scorer {listed[edf.stem].ahi}"
        )
    our_f1, their_f1 = map(statistics.mean, zip(*each_f1, strict=True))
    print(f"mean event F1 {our_f1:.3f}, psgscoring {their_f1:.3f}", flush=True)


def real_nights(folder: Path, parts: set[str]) -> None:
    mirror = os.environ.get("APNEAFLOW_MIRROR", "")
    cohort = Path(mirror, "cohorts", "polygraphy").resolve()
    if not mirror or not cohort.is_dir():
        print("The real nights are skipped: APNEAFLOW_MIRROR has no cohorts/polygraphy.")
        return
    for file in cohort.iterdir():
        (folder / file.name).symlink_to(file)
    edfs = [folder / f"{name}.edf" for name in REAL_NIGHTS]
    aside(write_peer_stages, *edfs)
    if "speed" in parts:
        compare("AP05", folder / "AP05.edf", 5, ("at least 8", "at least 2"))
    if "agreement" in parts:
        for edf in edfs:
            ours(edf)
            peer(edf)
        aside(print_agreement, cohort / "cohort.csv", edfs)


def train(workspace: Path, name: str, cohort: Path, *settings: str) -> Cost:
    flags = ["--method", "breathing-learned", *(f"--set={each}" for each in settings)]
    cost = measure("apneaflow", "run", name, "--cohort", cohort, *flags, cwd=workspace)
    metrics = json.loads((workspace / "reports" / name / "metrics.json").read_text())
    events, ahi = metrics["events"], metrics["ahi"]
    print(
        f"{name}: mean event F1 {events['mean_night_f1']:.3f}, by chance "
        f"{events['chance']['mean_night_f1']:.3f}; AHI error {ahi['mean_absolute_error']:.1f}/h",
        flush=True,
    )
    return cost


def learned(workspace: Path, parts: set[str]) -> None:
    """Training is all of `run` in a new workspace: every fold, the saved model and the reports."""
    cohort = Path(os.environ.get("APNEAFLOW_MIRROR", ""), "cohorts", "polygraphy", "cohort.csv")
    if not (cohort := cohort.resolve()).is_file():
        print("breathing-learned is skipped: APNEAFLOW_MIRROR has no cohorts/polygraphy.")
        return
    workspace.mkdir()
    measure("apneaflow", "init", ".", cwd=workspace)
    training = train(workspace, "from-3", cohort)
    if "learned" in parts:
        edf = cohort.with_name("AP05.edf")
        score = ("apneaflow", "score", edf, "--stages", beside(edf, "stages.csv"), "--model")
        models = (workspace / "data" / "models" / "from-3", "breathing")
        sides = (partial(measure, *score, model, cwd=workspace) for model in models)
        own, rule = in_turns(5, *sides)
        for what, cost, most in (("AP05", own, 1.5), ("training", training, 40)):
            what += ", learned / breathing on AP05"
            report(f"{what}, time", cost.seconds, rule.seconds, "s", f"at most {most:g}")
            report(f"{what}, CPU", cost.cpu_s, rule.cpu_s, "s")
    for nights in (1, 2) if "curve" in parts else ():
        tested = f"protocol.test_fraction={1 - nights / len(REAL_NIGHTS)}"
        train(workspace, f"from-{nights}", cohort, tested, "protocol.repeats=6")


def simulated_study(folder: Path, times: int, repeats: int) -> Cost:
    edf = folder / "study.edf"
    aside(write_study, edf, times)
    aside(write_peer_stages, edf)
    return compare(f"{STUDY_HOURS * times} h study", edf, repeats)


def main(parts: set[str]) -> None:
    if parts - set(PARTS):
        raise SystemExit(__doc__)
    if parts - {"learned", "curve"}:
        install_peer()
    with tempfile.TemporaryDirectory() as name:
        if parts & {"learned", "curve"}:
            learned(Path(name, "workspace"), parts)
        if parts & {"speed", "agreement"}:
            real_nights(Path(name), parts)
        if parts & {"study", "long"}:
            usual = simulated_study(Path(name), 1, repeats=3)
        if "long" in parts:
            long = simulated_study(Path(name), LONGER, repeats=1)
            report("apneaflow, 100 h / 10 h, time", long.seconds, usual.seconds, "s", "at most 10")
            report("apneaflow, 100 h / 10 h, CPU", long.cpu_s, usual.cpu_s, "s")
            report("apneaflow, 100 h / 10 h, memory", long.peak_mb, usual.peak_mb, "MB")


if __name__ == "__main__":
    main(set(sys.argv[1:] or PARTS))
