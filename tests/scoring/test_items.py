"""The AASM's recommended items, against nights of known content."""

import datetime
import warnings
from dataclasses import replace

import numpy as np
import pytest

import apneaflow
from apneaflow import DetectedEvent, Detections, InputError
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.formats.labels.files import read_labels
from apneaflow.reports.night.wording import answer_lines
from apneaflow.scoring.study import sleep_of, stage_seconds
from apneaflow.shared.annotations import Annotations, StageSpan
from apneaflow.shared.recording import Channel, Recording

SECONDS, RATE_HZ = 3 * 3600, 8
TIME_S = np.arange(SECONDS * RATE_HZ) / RATE_HZ
HOUR = np.arange(SECONDS) // 3600


def night_of(*more, size=1.0, effort=None, **fields):
    breaths = np.sin(2 * np.pi * TIME_S / 4)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, len(TIME_S)))
    ripple = np.resize([0, 0, 1, 0, 0, -1, 0], SECONDS)
    belt = (size if effort is None else effort) * breaths + noise[1]
    channels = (
        Channel("Flow", "airflow", RATE_HZ, "", size * breaths + noise[0], sensor="pressure"),
        Channel("Thorax", "effort", RATE_HZ, "", belt),
        Channel("SpO2", "spo2", 1, "%", 96.0 - HOUR + ripple),
        *more,
    )
    return Recording("night", SECONDS, channels, channels, **fields)


def test_heart_rate_mean_spo2_times_and_sensors():
    pulse = np.array([50.0, 60, 76])[HOUR] + np.resize([0, 1, 0, -1], SECONDS)
    pulse[[500, 9000]] = 0, 190  # a dropout and a glitch
    start = {"start_time": datetime.time(22, 30), "start_date": datetime.date(2024, 5, 30)}
    night = night_of(Channel("Pulse", "pulse_rate", 1, "bpm", pulse), **start)
    found = apneaflow.score(night).to_dict()
    expected = {"mean": 62, "lowest": 50, "highest": 76, "source": "pulse_rate"}
    assert found["heart_rate"] == pytest.approx(expected, abs=0.2)
    assert found["oximetry"]["mean_spo2"] == 95
    period = [found["period"][name] for name in ("date", "start", "end", "monitoring_minutes")]
    assert period == ["2024-05-30", "22:30:00", "01:30:00", pytest.approx(180, abs=1)]
    assert [each["label"] for each in found["sensors"]] == ["Flow", "Thorax", "Pulse", "SpO2"]
    late = apneaflow.score(replace(night, annotations=Annotations(lights_off_s=3620)))
    assert (late.heart_rate.lowest, late.oximetry.mean_spo2) == (60, 94.5)


def test_the_heart_rate_comes_from_an_ecg_that_the_model_does_not_read():
    params = SimulationParams(hours=1.1)
    night = simulate_night(0, inputs=("airflow", "effort", "spo2", "ecg", "beats"), params=params)
    result = apneaflow.score(replace(night, beats_s=None))
    assert (result.model, result.heart_rate.source) == ("breathing", "beats")
    assert result.heart_rate.mean == pytest.approx(len(night.beats_s) / 66, abs=1)


def test_a_run_of_missed_beats_is_not_the_lowest_heart_rate(mirror):
    night = mirror / "cohorts" / "apnea-ecg-breathing" / "a02"
    found = apneaflow.score(f"{night}.edf", beats=f"{night}_beats.csv").heart_rate
    assert 40 < found.lowest < found.mean < found.highest  # intervals of 2.5 s would read 24


def test_sleep_statistics_count_from_lights_off_to_lights_on():
    minutes = {0: "wake", 30: "n1", 40: "n2", 90: "wake", 96: "n3", 120: "rem", 160: "wake"}
    ends = [*minutes, 180][1:]
    stages = [
        StageSpan(60 * a, 60 * (b - a), minutes[a]) for a, b in zip(minutes, ends, strict=True)
    ]
    marks = Annotations(stages=tuple(stages), lights_off_s=600, lights_on_s=10200)
    result = apneaflow.score(night_of(annotations=marks), stages="auto")
    expected = {"total": 124, "latency": 20, "rem_latency": 90, "waso": 6, "final_wake": 10}
    expected |= {"wake": 36, "n1": 10, "n2": 50, "n3": 24, "nrem": 84, "rem": 40}
    assert result.to_dict()["sleep"] == {f"{name}_minutes": n for name, n in expected.items()}
    assert result.study.sleep_efficiency == 124 / 160


def test_sleep_statistics_are_yasas_on_real_hypnograms(mirror):
    yasa = pytest.importorskip("yasa")
    paths = sorted(mirror.glob("physionet/ucddb/1.0.0/*_stage.txt"))
    assert len(paths) == 25
    for path in paths:
        epochs = np.array(
            [{0: 0, 1: 4, 2: 1, 3: 2, 4: 3, 5: 3}.get(c, -1) for c in np.loadtxt(path)]
        )
        with warnings.catch_warnings(action="ignore"):
            theirs = yasa.sleep_statistics(epochs, sf_hyp=1 / 30)
        stages = read_labels(path, origin=None, options=apneaflow.ReadOptions()).annotations.stages
        codes = stage_seconds(stages, 30 * len(epochs))
        ours = vars(sleep_of(codes, np.ones(len(codes), dtype=bool), 0))
        names = {"total": "TST", "latency": "SOL", "waso": "WASO"}
        names |= {stage: stage.upper() for stage in ("n1", "n2", "n3", "nrem", "rem")}
        assert [ours[f"{name}_minutes"] for name in names] == [theirs[n] for n in names.values()]
        rem_latency = theirs["Lat_REM"] - theirs["SOL"]  # YASA's counts from the start
        assert ours["rem_latency_minutes"] == (None if np.isnan(rem_latency) else rem_latency)


def by_position(values, positions=None):
    snoring = np.repeat(HOUR == 1, 32) * np.resize([3.0, -3.0], 32 * SECONDS)
    night = night_of(
        Channel("Position", "position", 4, "", np.repeat(values, 4)),
        Channel("Snore", "snoring", 32, "", snoring),
    )
    onsets = [*range(10, 3600, 120), *range(3610, 7200, 600), *range(7210, SECONDS, 900)]
    prepared = apneaflow.prepare(night, positions=positions)
    events = [DetectedEvent(onset, 15, "obstructive") for onset in onsets]
    return apneaflow.summarize(prepared, Detections(events=events)), prepared.recording


def test_each_position_code_gets_an_index_and_none_is_guessed():
    stored = np.array([2.004, 0.998, 4.0])[HOUR]
    result, shown = by_position(stored)
    assert [(p.code, p.name, p.per_hour) for p in result.positions] == [
        (1, None, 6), (2, None, 30), (4, None, 4),
    ]  # fmt: skip
    assert result.study.supine_index is None and "--positions" in " ".join(answer_lines(result))
    assert shown.channels_of("position")[0].samples.tolist() == stored.tolist()
    assert shown.channels_of("snoring")[0].samples.tolist() == (3.0 * (HOUR == 1)).tolist()
    for names, other in (("2=Supine, 1=left", 5), ({2: "supine", 4: "unknown"}, 6)):
        study = by_position(stored, names)[0].study
        assert (study.supine_index, study.supine_minutes, study.non_supine_index) == (30, 60, other)


def test_an_angle_or_wrong_names_give_no_supine_index():
    angle = 90 * HOUR + np.random.default_rng(0).normal(0, 3, SECONDS)
    for values, code in ((angle, "position_not_coded"), (HOUR + 1.0, "position_codes_absent")):
        result, _ = by_position(values, "0=supine")
        assert result.study.supine_minutes is None and code in [n.code for n in result.notices]
    for names, cause in (("supine=1", "CODE=NAME"), ("1=supin", "Did you mean 'supine'")):
        with pytest.raises(InputError, match=cause):
            by_position(HOUR, names)


def periodic(cycle_s=60, until_s=3600, *, gradual=True, obstructive=False):
    """From the tenth minute, 60% of each cycle is breathing, and the rest an apnea."""
    phase = (TIME_S % cycle_s) / (0.6 * cycle_s)
    swell = (phase < 1) * (1.5 * np.sin(np.pi * phase) if gradual else 1.2)
    size = np.where((TIME_S >= 600) & (600 + until_s > TIME_S), swell, 1.0)
    return night_of(size=size, effort=1.0 if obstructive else None)


@pytest.mark.parametrize("cycle_s", [45, 60, 90])
def test_cheyne_stokes_breathing_is_found_with_its_length_and_cycle(cycle_s):
    result = apneaflow.score(periodic(cycle_s))
    found = result.study.cheyne_stokes
    assert found.present and found.cycle_s == pytest.approx(cycle_s, abs=2)
    assert found.minutes == pytest.approx(60, abs=4)
    assert "Checked in simulation only: Cheyne-Stokes breathing." in answer_lines(result)


@pytest.mark.parametrize(
    "unlike", [{"cycle_s": 33}, {"until_s": 600}, {"gradual": False}, {"obstructive": True}]
)
def test_other_periodic_apneas_are_not_cheyne_stokes_breathing(unlike):
    study = apneaflow.score(periodic(**unlike)).study
    assert study.apnea_index > 2.5 and not study.cheyne_stokes.present


def test_cheyne_stokes_breathing_needs_two_hours():
    night = replace(periodic(), annotations=Annotations(lights_on_s=6000))
    assert apneaflow.score(night).study.cheyne_stokes is None
