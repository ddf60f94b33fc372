"""Our shortcut into SleepECG's C extension, held to its public function."""

import sys

import numpy as np
import pytest
from sleepecg import detect_heartbeats

import apneaflow
from apneaflow.quality import qrs
from quality.made_up import apneic_beats, ecg
from support import command


def padded(samples, rate_hz):
    return np.pad(samples, (0, 30 * rate_hz))


@pytest.mark.parametrize("rate_hz", [100, 128])
@pytest.mark.parametrize("flat_s", [0, 7])
def test_it_finds_what_the_public_function_finds(rate_hz, flat_s):
    beats = apneic_beats(300)
    samples = padded(np.pad(ecg(beats, 300, rate_hz), (flat_s * rate_hz, 0)), rate_hz)
    found, expected = (
        each[each < (300 + flat_s) * rate_hz]
        for each in (qrs.detect_beats(samples, rate_hz), detect_heartbeats(samples, rate_hz))
    )
    assert found.tolist() == expected.tolist()
    assert len(found) == pytest.approx(len(beats), abs=1)


def test_it_finds_the_same_in_a_real_ecg(mirror):
    (lead,) = apneaflow.read_recording(mirror / "recordings/ecg/a01.hea").channels
    samples, end = padded(lead.samples, 100), len(lead.samples)
    found, expected = qrs.detect_beats(samples, 100), detect_heartbeats(samples, 100)
    assert found[found < end].tolist() == expected[expected < end].tolist()


def test_without_the_extension_the_public_function_stands_in(monkeypatch):
    monkeypatch.setattr(qrs, "_kernels", lambda: None)
    samples = padded(ecg(apneic_beats(60), 60, 100), 100)
    assert qrs.detect_beats(samples, 100).tolist() == detect_heartbeats(samples, 100).tolist()


def test_scoring_an_ecg_loads_no_slow_library(tmp_path):
    command("apneaflow", "score", "--example", cwd=tmp_path)
    script = """
import sys, apneaflow
night = apneaflow.score("apneaflow-scores/example.edf", model="ecg-rhythm-net", out="again")
print(night.status, {"scipy", "sleepecg", "numba", "pandas", "sklearn", "torch"} & {*sys.modules})
"""
    assert command(sys.executable, "-c", script, cwd=tmp_path).stdout == "scored set()\n"
