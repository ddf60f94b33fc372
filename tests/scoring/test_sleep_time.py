"""`--stages auto`: the file's own stages, else those of its EEG, else recorded time."""

import importlib.util
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest
from scipy import signal

import apneaflow
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.scoring.scorer import Request, score_night
from support import apneaflow_json, command

HOURS, HZ = 3, 128
OWN_STAGES = (
    edfio.EdfAnnotation(0, 3600, "Sleep stage W"),
    edfio.EdfAnnotation(3600, 7200, "Sleep stage N2"),
)


@pytest.fixture(scope="module")
def night():
    return simulate_night(2, inputs=("eeg", "spo2"), params=SimulationParams(hours=HOURS))


@pytest.fixture(scope="module")
def eeg(night):
    return night.channels_of("eeg")[0].samples.astype(float)


@pytest.fixture
def write(night, tmp_path):
    def written(eeg=None, hz=HZ, annotations=(), name="night.edf", hours=HOURS):
        spo2 = night.channels_of("spo2")[0]
        values = spo2.samples[: int(3600 * hours * spo2.rate_hz)].astype(float)
        signals = [edfio.EdfSignal(values, spo2.rate_hz, label="SpO2", physical_range=(0, 127))]
        if eeg is not None:
            eeg = eeg[: int(3600 * hours * hz)]
            signals.append(edfio.EdfSignal(eeg, hz, label="C4-M1", physical_dimension="uV"))
        edfio.Edf(signals, annotations=annotations).write(tmp_path / name)
        return tmp_path / name

    return written


def asleep(stages, duration_s):
    """By epoch; NaN where there is no stage."""
    epochs = np.full(int(duration_s // 30), np.nan)
    for span in stages:
        end = int((span.start_s + span.duration_s) // 30)
        epochs[int(span.start_s // 30) : end] = span.stage != "wake"
    return epochs


def staged(path, beats=None):
    return score_night(
        Request(source=path, beats=beats, stages="auto", options=apneaflow.ReadOptions())
    )


def test_a_folder_takes_own_stages_before_eeg_and_says_which(write, eeg, tmp_path):
    write(eeg, annotations=OWN_STAGES, name="a.edf"), write(eeg, name="b.edf"), write(name="c.edf")
    own, by_eeg, neither = apneaflow_json("score", ".", "--stages=auto", "--jobs=1", cwd=tmp_path)
    assert (own["stages_from"], own["time_basis"], own["analysed_hours"]) == ("file", "sleep", 2)
    assert (by_eeg["stages_from"], by_eeg["time_basis"]) == ("eeg", "sleep")
    assert (neither["stages_from"], neither["time_basis"]) == (None, "recorded")
    assert any("neither stages of sleep nor EEG" in text for text in neither["warnings"])


@pytest.mark.parametrize(("number", "start"), [("018", "23:49:02"), ("022", "23:35:05")])
def test_real_uncalibrated_eeg_gives_the_scorers_sleep(mirror, number, start):
    path = mirror / f"cohorts/ucddb/ucddb{number}_eeg.edf"
    hypnogram = mirror / f"physionet/ucddb/1.0.0/ucddb{number}_stage.txt"
    scorers = apneaflow.read_recording(path, stages=hypnogram, start_time=start, roles=[])
    scored = staged(path, beats=path.with_name(f"ucddb{number}_beats.csv"))
    found, truth = (
        asleep(recording.annotations.stages, scorers.duration_s)
        for recording in (scored.night.recording, scorers)
    )
    both = ~np.isnan(found + truth)
    assert np.nansum(found) == pytest.approx(np.nansum(truth), rel=0.1)
    assert np.mean(found[both] == truth[both]) > 0.9
    assert any("seems uncalibrated" in text for text in scored.result.warnings)


def test_real_eeg_that_is_mostly_gaps_gives_recorded_time(mirror):
    path = mirror / "cohorts/ucddb/ucddb002_eeg.edf"
    result = staged(path, beats=path.with_name("ucddb002_beats.csv")).result
    assert (result.status, result.time_basis) == ("scored", "recorded")
    assert any("of it is usable (gap)" in text for text in result.warnings)


def test_a_loose_electrode_leaves_its_time_unstaged(write, eeg):
    loose = eeg.copy()
    loose[3600 * HZ : 4800 * HZ] = 0
    scored = staged(write(loose))
    epochs = asleep(scored.night.recording.annotations.stages, 3600 * HOURS)
    assert np.flatnonzero(np.isnan(epochs)).tolist() == [*range(120, 160)]
    assert any("20 min of the recording have no" in text for text in scored.result.warnings)
    assert not any("uncalibrated" in text for text in scored.result.warnings)


def _noise(eeg, memory):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(0, 8, len(eeg)))


@pytest.mark.parametrize(
    ("spoil", "hz", "cause"),
    [
        (lambda eeg: np.where(np.arange(len(eeg)) < 9, eeg, 0), HZ, "0% of it is usable (flat)"),
        (lambda eeg: np.where(np.arange(len(eeg)) < len(eeg) / 3, eeg, 0), HZ, "33% of it"),
        (lambda eeg: _noise(eeg, 0), HZ, "usable (noise)"),
        (lambda eeg: _noise(eeg, 0.95), HZ, "spectrum is the same all night"),
        (lambda eeg: eeg[::2], HZ // 2, "64 samples a second"),
    ],
)
def test_eeg_that_cannot_be_trusted_gives_recorded_time(write, eeg, spoil, hz, cause):
    result = apneaflow.score(write(spoil(eeg), hz), stages="auto")
    assert (result.status, result.time_basis, result.stages_from) == ("scored", "recorded", None)
    assert any("'C4-M1' cannot be trusted" in text and cause in text for text in result.warnings)


def test_short_eeg_is_not_staged(write, eeg):
    result = apneaflow.score(write(eeg, hours=0.25), stages="auto")
    assert result.time_basis == "recorded"
    assert any("lasts only 15 min" in text for text in result.warnings)


def test_it_is_suggested_only_where_it_is_possible(write, eeg):
    def suggested(path, **options):
        return any("--stages auto" in text for text in apneaflow.score(path, **options).warnings)

    assert suggested(write(eeg)) and suggested(write(annotations=OWN_STAGES))
    assert not suggested(write(annotations=OWN_STAGES), stages="auto")
    assert not suggested(write()) and not suggested(write(eeg[::2], HZ // 2))


def test_without_the_extra_only_eeg_needs_it(write, eeg, monkeypatch):
    monkeypatch.setitem(sys.modules, "yasa", None)
    assert importlib.util.find_spec("yasa") is None
    assert apneaflow.score(write(eeg, annotations=OWN_STAGES), stages="auto").stages_from == "file"
    with pytest.raises(apneaflow.InputError, match=r"pip install 'apneaflow\[staging\]'"):
        apneaflow.score(write(eeg), stages="auto")


def test_a_night_that_does_not_ask_loads_nothing_for_staging(write, eeg, tmp_path):
    program = f"""
import sys, apneaflow
from apneaflow.scoring.scorer import Request, score_night
options = apneaflow.ReadOptions()
night = score_night(Request(source={str(write(eeg))!r}, options=options)).night
print([c.role for c in night.recording.channels], {{"yasa", "mne"}} & {{*sys.modules}})
"""
    assert command("python", "-c", program, cwd=tmp_path).stdout.strip() == "['spo2'] set()"


def test_a_file_named_auto_is_reached_by_its_path(write, tmp_path, monkeypatch):
    path = write(annotations=OWN_STAGES)
    (tmp_path / "auto").write_text("onset,duration,stage\n0,5400,W\n5400,5400,N2\n")
    (result,) = apneaflow_json("score", path, "--stages", "./auto", cwd=tmp_path)
    assert (result["stages_from"], result["analysed_hours"]) == ("given", 1.5)
    monkeypatch.chdir(tmp_path)
    assert apneaflow.score(path, stages=Path("auto")).stages_from == "given"
