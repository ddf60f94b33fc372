"""Löwenstein's dialect of EDF, gzipped files, and trackers' exports."""

import gzip
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import apneaflow
from apneaflow import read_recording
from apneaflow.shared.errors import InputError
from formats.edf_writer import Signal, damaged_copies, ramp, write_edf

FLOW = np.arange(-20, 20).reshape(10, 4) * 300
SIGNED, UNSIGNED = np.arange(-5, 5).reshape(10, 1), np.arange(160, 250, 3).reshape(10, 3)


def prisma(tmp_path):
    signals = [
        Signal("rAMV", SIGNED, "%", (-128, 127), (-128, 127), own_bytes=1),
        Signal("RespFlow", FLOW, "l/min", own_bytes=2),
        Signal("TotalLeakage", UNSIGNED, "l/min", (0, 255), (0, 255), own_bytes=1),
    ]
    return write_edf(tmp_path / "signal.wmedf", signals, version=1, records=-1)


def gzipped(path, content=None):
    packed = path.with_name(f"{path.name}.gz")
    packed.write_bytes(gzip.compress(content or path.read_bytes(), mtime=0))
    return packed


def test_signals_of_one_and_two_bytes_share_a_record(tmp_path):
    night = read_recording(prisma(tmp_path))
    found = {channel.label: channel for channel in night.channels}
    assert_array_equal(found["RespFlow"].samples, FLOW.ravel())
    assert_array_equal(found["rAMV"].samples, SIGNED.ravel())
    assert_array_equal(found["TotalLeakage"].samples, UNSIGNED.ravel())
    assert (night.duration_s, found["RespFlow"].sensor) == (10, "pap")
    assert not any("version" in warning for warning in night.warnings)


def test_a_gzipped_edf_is_the_edf(tmp_path):
    notes = [(1, 12, b"Obstructive apnea")]
    path = write_edf(tmp_path / "night.edf", [ramp("Flow")], onsets=[0, 1, 5, 6], notes=notes)
    plain, packed = read_recording(path), read_recording(gzipped(path))
    assert_array_equal(packed.channels[0].samples, plain.channels[0].samples)
    assert (packed.name, packed.gaps) == ("night", ((2, 5),))
    assert [event.duration_s for event in packed.annotations.events] == [12]


def test_gzipped_tables_are_read_as_signals_and_as_labels(tmp_path):
    rows = "".join(f"{n},{90 + n % 9}\n" for n in range(90))
    signals = gzipped(tmp_path / "ring.csv", f"time_s,SpO2\n{rows}".encode())
    events = gzipped(tmp_path / "events.csv", b"onset_s,duration_s,event\n30,15,Hypopnea\n")
    night = read_recording(signals, events=events)
    assert_array_equal(night.channels[0].samples, 90 + np.arange(90) % 9)
    assert [(event.onset_s, event.duration_s) for event in night.annotations.events] == [(30, 15)]


def test_a_small_file_that_unpacks_to_gigabytes_is_refused_in_little_memory(tmp_path):
    path = tmp_path / "night.edf.gz"
    path.write_bytes(gzip.compress(bytes(10**7), mtime=0) * 500)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacks to more than"):
            read_recording(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_cut_gzipped_file_is_refused_as_such(tmp_path):
    path = gzipped(prisma(tmp_path))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="gzipped, and was cut short"):
        read_recording(path)


@pytest.mark.parametrize("damaged", ["plain", "before packing", "after packing"])
def test_damage_gives_a_recording_or_a_message(tmp_path, damaged):
    path = prisma(tmp_path)
    content = (gzipped(path) if damaged == "after packing" else path).read_bytes()
    for copy in damaged_copies(content, seed=3, count=200):
        path.write_bytes(gzip.compress(copy, mtime=0) if damaged == "before packing" else copy)
        with suppress(InputError):
            assert read_recording(path).duration_s < 168 * 3600


def test_a_tracker_that_names_its_reading_in_the_file_name_is_too_slow_to_score(tmp_path):
    values = 93 + np.arange(120) * 7 % 5
    rows = (f"2023-01-02T0{n // 60}:{n % 60:02}:00Z,{value}\n" for n, value in enumerate(values))
    path = tmp_path / "Minute SpO2 - 2023-01-02.csv"
    path.write_text("timestamp,value\n" + "".join(rows))
    assert_array_equal(read_recording(path).channels_of("spo2")[0].samples, values)
    result = apneaflow.score(path)
    assert result.ahi is None
    assert "every 60 s" in result.reason
