import datetime

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from apneaflow.formats.companions import companion_files
from apneaflow.formats.reading import read_recording
from apneaflow.shared.annotations import Event
from apneaflow.shared.errors import InputError
from formats.edf_writer import Signal, ramp, write_edf

WAVE = np.sin(np.arange(6000) / 7)


@pytest.fixture
def raw():
    info = mne.create_info(["C4-M1", "chest lead", "SpO2"], 100, ["eeg", "ecg", "misc"])
    raw = mne.io.RawArray([WAVE * 50e-6, WAVE * 1e-3, WAVE + 95], info, verbose="error")
    raw.set_meas_date(datetime.datetime(2020, 1, 1, 23, 59, 55, tzinfo=datetime.UTC))
    return raw.set_annotations(mne.Annotations([30], [12], ["Hypopnea"]))


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_cropped_raw_keeps_units_clock_and_events(raw, tmp_path, capfd, is_saved):
    source = raw.crop(10)
    if is_saved:
        source = tmp_path / "night_raw.fif"
        raw.save(source, fmt="double", verbose="error")
    recording = read_recording(source)
    eeg, ecg, spo2 = (channel.samples for channel in recording.channels)
    assert_allclose([eeg / 50, ecg, spo2 - 95], [WAVE[1000:]] * 3, atol=1e-9)
    assert recording.annotations.events == (Event(20, 12, "hypopnea"),)
    assert (recording.start_time, recording.start_date.day) == (datetime.time(0, 0, 5), 2)
    assert_allclose(raw.get_data()[1], WAVE[1000:] * 1e-3)
    assert capfd.readouterr() == ("", "")


def test_skipped_acquisition_is_a_gap(raw):
    raw.annotations.append(5, 2, "BAD_ACQ_SKIP")
    recording = read_recording(raw, roles=["ecg"])
    assert recording.gaps == ((5, 7),)
    assert np.flatnonzero(np.isnan(recording.channels[0].samples)).tolist() == [*range(500, 700)]


def test_an_edf_through_mne_equals_the_file(tmp_path):
    signals = [ramp("EKG", length=100), Signal("SaO2", np.full((4, 100), 96), "%")]
    path = write_edf(tmp_path / "n.edf", [*signals, ramp("Position", length=100)])
    through_mne = read_recording(mne.io.read_raw_edf(path, verbose="error"))
    assert [channel.role for channel in through_mne.channels] == ["ecg", "spo2", "position"]
    for direct, other in zip(read_recording(path).channels[:2], through_mne.channels, strict=False):
        assert_allclose(other.samples, direct.samples)


def test_brainvision_and_its_companions(tmp_path):
    header, data = tmp_path / "n.vhdr", tmp_path / "data.eeg"
    header.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=data.eeg\nMarkerFile=n.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=1\nSamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=C3,,0.5,µV\n",
        encoding="utf-8",
    )
    (tmp_path / "n.vmrk").write_text("Brain Vision Data Exchange Marker File, Version 1.0\n")
    assert companion_files(header) == (data, tmp_path / "n.vmrk")
    with pytest.raises(InputError, match=r"data\.eeg is missing"):
        read_recording(header)
    np.arange(200, dtype="<i2").tofile(data)
    assert_allclose(read_recording(header).channels[0].samples, np.arange(200) / 2)


def test_what_is_no_recording_is_refused(tmp_path):
    (tmp_path / "n.fif").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="MNE cannot read it"):
        read_recording(tmp_path / "n.fif")
    with pytest.raises(InputError, match="not a dict"):
        read_recording({1: 2})
    with pytest.raises(InputError, match="takes the paths of a night's files, not 1"):
        read_recording([1, 2])
