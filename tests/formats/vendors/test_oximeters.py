import datetime
import gzip
import struct
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from apneaflow import read_recording
from apneaflow.shared.errors import InputError
from formats.edf_writer import damaged_copies

START = (2022, 11, 5, 22, 30, 15)


def viatom(step_s=4, count=4):
    rows = bytes([97, 61, 0, 3, 0, 93, 70, 0, 0, 0, 90, 80, 255, 0, 0, 255, 255, 255, 0, 0])
    return struct.pack("<HH5BII23x", 3, *START, 40 + 5 * count, step_s * count) + rows


def contec(count=4):
    rows = bytes([97, 61, 93, 70, 127, 255, 127, 255])
    return struct.pack("<I1052x7I", 856, *START, count) + rows


SPO2, PULSE = 88 + np.arange(60) % 10, 55 + np.arange(60) % 7


def rows_of(width, repeats=1):
    rows = np.zeros((60, width), np.uint8)
    rows[:, 0], rows[:, 1] = SPO2, PULSE
    rows[:, 2] = 255 if width == 3 else 0  # motion there, and no flag
    return np.repeat(rows, repeats, axis=0).tobytes()


def viatom_night(version=3, width=5, step_s=4, repeats=1):
    header = struct.pack("<HH5BII23x", version, *START, 40 + 60 * width, 60 * step_s)
    return header + rows_of(width, repeats)


def o2ring_s(step_s=1, start_s=1_667_687_415):
    trailer = struct.pack("<4x4sIIB31x", b"\x48\x12\x5a\xda", start_s, 60, step_s)
    return b"\x01\x03\0\0\0\0\0\0\x04\0" + rows_of(3) + trailer


MODELS = {
    "version 3": (viatom_night(), 4),
    "doubled": (viatom_night(repeats=2), 4),
    "version 5": (viatom_night(5, step_s=2), 2),
    "version 6": (viatom_night(6, width=3, step_s=1), 1),
    "version 6 with flags": (viatom_night(6), 4),
    "O2Ring S": (o2ring_s(), 1),
    "O2Ring S every 2 s": (o2ring_s(2), 2),
    "gzipped": (gzip.compress(o2ring_s(), mtime=0), 1),
}


def read(tmp_path, content, name="night"):
    (tmp_path / name).write_bytes(content)
    return read_recording(tmp_path / name)


@pytest.mark.parametrize("model", MODELS)
def test_each_model_gives_the_same_values_at_its_own_pace(tmp_path, model):
    content, step_s = MODELS[model]
    night = read(tmp_path, content)
    spo2, pulse = night.channels
    assert_array_equal(spo2.samples, SPO2)
    assert_array_equal(pulse.samples, PULSE)
    assert (spo2.rate_hz, night.duration_s, night.warnings) == (1 / step_s, 60 * step_s, ())
    assert (str(night.start_date), str(night.start_time)) == ("2022-11-05", "22:30:15")


def test_twice_the_claimed_samples_are_all_kept_where_they_differ(tmp_path):
    night = read(tmp_path, viatom_night() + rows_of(5))
    assert_array_equal(night.channels[0].samples, [*SPO2, *SPO2])
    assert night.duration_s == 240


def test_a_ring_without_a_start_in_its_trailer_goes_by_its_name(tmp_path):
    named = read(tmp_path, o2ring_s(start_s=0), "O2Ring S_20230102231000.dat")
    assert (str(named.start_date), str(named.start_time)) == ("2023-01-02", "23:10:00")
    assert read(tmp_path, o2ring_s(start_s=0)).start_time is None


@pytest.mark.parametrize("model", MODELS)
def test_a_cut_file_is_refused_and_a_garbled_one_never_crashes(tmp_path, model):
    content, _ = MODELS[model]
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(InputError, match="cut short"):
            read(tmp_path, content[: int(share * len(content))])
    for copy in damaged_copies(content, seed=2, count=150):
        with suppress(InputError):
            assert read(tmp_path, copy).duration_s < 168 * 3600


@pytest.mark.parametrize(("content", "step_s"), [(viatom(), 4), (viatom(2), 2), (contec(), 1)])
def test_values_dropouts_and_clock(tmp_path, content, step_s):
    night = read(tmp_path, content)
    spo2, pulse = night.channels
    assert (spo2.role, pulse.role, spo2.rate_hz) == ("spo2", "pulse_rate", 1 / step_s)
    assert_array_equal(spo2.samples, [97, 93, np.nan, np.nan])
    assert_array_equal(pulse.samples, [61, 70, np.nan, np.nan])
    assert night.duration_s == 4 * step_s
    assert datetime.datetime.combine(night.start_date, night.start_time) == datetime.datetime(
        *START
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (viatom(count=900), "claims 900"),
        (contec(900), "claims 900"),
        (viatom(count=10**8), "hours"),
        (contec(10**9), "hours"),
        (viatom(0), "damaged"),
        (contec(2), "more than SpO2 and pulse"),
    ],
)
def test_false_claims_are_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(("kept", "content"), [(0, viatom()), (1056, contec())], ids=["v", "c"])
def test_damage_gives_a_recording_or_a_message(tmp_path, kept, content):
    for copy in damaged_copies(content[kept:], seed=1, count=200):
        with suppress(InputError):
            assert read(tmp_path, content[:kept] + copy).duration_s < 168 * 3600
