import numpy as np
import pytest
from scipy.signal import resample_poly

from apneaflow.formats.reading import read_recording
from apneaflow.quality.masking import mask_faults
from apneaflow.shared.arrays import runs
from quality.made_up import PARAMS, assess_ecg, distances


def assess_file(path, name):
    return mask_faults(read_recording(path), [name], PARAMS)


def seconds_lost(prepared, kind):
    return sum(fault.end_s - fault.start_s for fault in prepared.faults if fault.kind == kind)


@pytest.fixture(scope="module")
def a01(mirror):
    samples = read_recording(mirror / "recordings/ecg/a01.hea").channels[0].samples
    return samples, assess_ecg(samples, 100).recording.beats_s


@pytest.mark.parametrize("reference", ["recordings/ecg/a01.qrs", "formats/wfdb-python/100.atr"])
def test_detected_beats_agree_with_the_reference(mirror, reference):
    night = read_recording((mirror / reference).with_suffix(".hea"), beats=mirror / reference)
    found = assess_ecg(night.channels[0].samples, night.channels[0].rate_hz).recording.beats_s
    errors = distances(night.beats_s, found)
    assert np.mean(np.abs(errors - np.median(errors)) < 0.02) > 0.998
    assert len(found) == pytest.approx(len(night.beats_s), rel=0.001)


@pytest.mark.parametrize(("scale", "rate"), [(-1, 100), (1000, 100), (1, 200), (1, 256)])
def test_beats_do_not_depend_on_polarity_unit_or_rate(a01, scale, rate):
    samples, expected = a01
    found = assess_ecg(scale * resample_poly(samples, rate, 100), rate).recording.beats_s
    assert abs(len(found) - len(expected)) <= 2
    assert np.mean(np.abs(distances(expected, found)) < 0.001) > 0.9995


@pytest.mark.parametrize(
    ("file", "inputs"),
    [
        ("recordings/psg/SN5_sample.edf", ["beats", "eeg", "spo2", "airflow", "effort"]),
        ("recordings/ecg-ppg/a103l.hea", ["beats", "ppg"]),
        ("recordings/ecg-ppg/bidmc_01_Signals.csv", ["beats", "ppg"]),
        ("recordings/oximetry/ucddb027.csv", ["spo2", "pulse_rate"]),
        ("cohorts/slpdb-pressure/slp01a.hea", ["pressure"]),
    ],
)
def test_sound_recordings_are_usable(mirror, file, inputs):
    assert mask_faults(read_recording(mirror / file), inputs, PARAMS).usable.mean() > 0.98


def test_apnea_ecg_loses_little_and_for_long_only_where_beats_are_lacking(mirror):
    files = sorted((mirror / "physionet/apnea-ecg/1.0.0").glob("???.qrs"))
    assert len(files) == 70
    for file in files:
        night = read_recording(file)
        prepared = mask_faults(night, ["beats"], PARAMS)
        assert prepared.usable.mean() > 0.9, file.name
        for start, end in runs(~prepared.usable):
            beats = np.sum((night.beats_s >= start) & (night.beats_s < end))
            assert end - start <= 600 or 60 * beats / (end - start) < 40, file.name


@pytest.mark.parametrize("number", ["006", "008"])
def test_ucddb_bad_intervals_show(mirror, number):
    prepared = assess_file(mirror / f"cohorts/ucddb/ucddb{number}_beats.csv", "beats")
    assert prepared.figures["beats_bad_interval_fraction"] == pytest.approx(0.09, abs=0.015)
    assert seconds_lost(prepared, "implausible") > 300


@pytest.mark.parametrize("number", ["003", "012", "013", "015", "021", "023"])
def test_ucddb_gaps_in_the_beats_show(mirror, number):
    prepared = assess_file(mirror / f"cohorts/ucddb/ucddb{number}_beats.csv", "beats")
    assert seconds_lost(prepared, "dropout") >= 4  # the one gap of 003 lasts 5.6 s


def test_ucddb_eeg_shows_its_gaps_offset_and_flat_epochs(mirror):
    flat_s = 0
    for file in sorted((mirror / "cohorts/ucddb").glob("*_eeg.edf")):
        prepared = assess_file(file, "eeg")
        gaps_s = sum(end - start for start, end in prepared.recording.gaps)
        assert seconds_lost(prepared, "gap") == gaps_s
        assert prepared.usable.sum() > 0.8 * (len(prepared.usable) - gaps_s), file.name
        assert prepared.figures["eeg_dc_offset"] > 1, file.name
        flat_s += seconds_lost(prepared, "flat")
    assert flat_s > 60


def test_hugcdn_dropouts_and_their_edges_are_masked(mirror):
    prepared = assess_file(mirror / "cohorts/hugcdn/C13.edf", "spo2")
    assert seconds_lost(prepared, "dropout") > 100
    assert np.nanmin(prepared.recording.channels[0].samples) > 90  # 46 beside a dropout


def test_hugcdn_deepest_desaturations_stay(mirror):
    prepared = assess_file(mirror / "cohorts/hugcdn/D15.edf", "spo2")
    assert np.nanmin(prepared.recording.channels[0].samples) == pytest.approx(41, abs=0.1)
    assert prepared.usable.mean() > 0.99
