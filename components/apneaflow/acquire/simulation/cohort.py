"""Simulated nights written as a user's cohort would be, in EDF+ files that say what they are."""

from collections.abc import Collection, Mapping
from pathlib import Path

from apneaflow.acquire.selection import Row, select_recordings, write_cohort_file
from apneaflow.acquire.simulation.night import NightPlan, simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.formats.csv_out import write_csv
from apneaflow.shared.files import replacing
from apneaflow.shared.prepared import Input
from apneaflow.shared.recording import SIMULATED_MARK, Recording, Role
from apneaflow.shared.workers import Progress, silent

# Fixed, and wider than any sample: a signal that touches its range would look clipped.
_PHYSICAL_RANGES: Mapping[Role | None, tuple[float, float]] = {
    "ecg": (-5, 5), "eeg": (-1000, 1000), "ppg": (-4, 4), "ptt": (0, 1000), "spo2": (0, 127),
    "airflow": (-8, 8), "effort": (-8, 8),
}  # fmt: skip


def write_simulated_cohort(
    folder: Path,
    *,
    inputs: Collection[Input],
    params: SimulationParams,
    recordings: Collection[str] = (),
    progress: Progress = silent,
) -> Path:
    """Write the nights' `inputs`, events and stages into `folder`; return its cohort.csv."""
    everyone = (NightPlan(i, params) for i in range(params.people * params.nights_per_person))
    plans = {plan.recording: plan for plan in everyone}
    chosen = select_recordings("simulated", list(plans), recordings)
    rows: list[Row] = []
    for name in chosen:
        plan = plans[name]
        files = _write_night(folder, simulate_night(plan.index, inputs=inputs, params=params))
        ahi = f"{plan.scored_sleep().ahi:.2f}"
        rows.append(
            {"recording": name, "subject": plan.subject, **files, "ahi": ahi, "simulated": "true"}
        )
        progress("simulated", len(rows), len(chosen))
    return write_cohort_file(folder, rows)


def _write_night(folder: Path, night: Recording) -> Row:
    files = {column: f"{night.name}_{column}.csv" for column in ("events", "stages")}
    events = [(e.onset_s, e.duration_s, e.kind) for e in night.annotations.events or ()]
    write_csv(folder / files["events"], ["onset_s", "duration_s", "kind"], events)
    stages = [(s.start_s, s.duration_s, s.stage) for s in night.annotations.stages or ()]
    write_csv(folder / files["stages"], ["start_s", "duration_s", "stage"], stages)
    if night.beats_s is not None:
        files["beats"] = f"{night.name}_beats.csv"
        write_csv(folder / files["beats"], ["beat_time_s"], zip(night.beats_s.tolist()))
    if night.channels:
        files["signals"] = f"{night.name}.edf"
        write_simulated_edf(folder / files["signals"], night)
    return files


def write_simulated_edf(path: Path, night: Recording) -> None:
    import edfio

    signals = [
        edfio.EdfSignal(
            channel.samples.astype(float),
            channel.rate_hz,
            label=channel.label,
            physical_dimension=channel.unit,
            physical_range=_PHYSICAL_RANGES[channel.role],
            # Steps of 0.002 keep whole percents exact.
            digital_range=(-31750, 31750),
        )
        for channel in night.channels
    ]
    with replacing(path) as draft:
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, None, SIMULATED_MARK)]).write(draft)
