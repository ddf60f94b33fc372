import gzip

import pytest

from apneaflow import read_recording
from apneaflow.formats.identify import holds_only_labels
from apneaflow.formats.options import ReadOptions
from apneaflow.shared.errors import InputError


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\x0e\x10\x01\x02\x04\0\0\0.FIT\0\0\1\2\3\4", "Garmin FIT.*rr_ms"),
        (b"<?xml version='1.0'?><!DOCTYPE HealthData [<!ATTLIST a>]><HealthData/>", "Apple Health"),
        (b"<!doctype html><html><body>Log in</body></html>", "web page.*sign in"),
        (b"DateTime,Session,Event,Data/Duration\n2021-03-01T23:00:00,7,Hypopnea,10\n", "OSCAR"),
        (gzip.compress(gzip.compress(b"0" * 300, mtime=0), mtime=0), "Unpack"),
        (gzip.compress(b"night.edf".ljust(257, b"\0") + b"ustar\0" * 50, mtime=0), "Unpack"),
        (b"com.samsung.health.sleep_stage,7,2\nstart_time,end_time,stage,\n", "stage codes"),
        (b"com.samsung.shealth.tracker.oxygen_saturation,7,2\n", "no signal that can be scored"),
        (b'Id,Tz,From,To,Sched,Hours,"23:05"\n', "Sleep as Android.*no signal that can be scored"),
        (b"onset_s,duration_s,event\n,12,Hypopnea\n90,20,Central apnea\n", "line 2 has no valid"),
        (b"0\n0\n1\n2\n2\n3\n3\n4\n4\n", "stage_codes"),
        (b"recording,subject,signals,stages\na,a,a.edf,a.txt\n", "lists a cohort"),
        (b"<PSGAnnotation><ScoredEvents>", "cut or damaged XML"),
    ],
)
def test_the_cause_is_named(tmp_path, content, cause):
    path = tmp_path / "night.edf"
    path.write_bytes(content)
    assert not holds_only_labels(path, ReadOptions())
    with pytest.raises(InputError, match=cause):
        read_recording(path)


@pytest.mark.parametrize("column", ["spo2_fall", "SpO2", "heart rate"])
def test_events_that_list_a_measurement_are_labels(tmp_path, column):
    path = tmp_path / "events.csv"
    rows = "".join(f"{60 * n},15,Hypopnea,{80 + n}\n" for n in range(9))
    path.write_text(f"onset_s,duration_s,event,{column}\n{rows}")
    assert holds_only_labels(path, ReadOptions())


def test_samples_that_note_events_are_a_recording(tmp_path):
    path = tmp_path / "night.csv"
    rows = "".join(f"{n},{90 + n},Hypopnea,15\n" for n in range(9))
    path.write_text(f"time_s,SpO2,event,duration_s\n{rows}")
    assert not holds_only_labels(path, ReadOptions())
