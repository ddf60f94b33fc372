import subprocess
import sys

import numpy as np
import pytest

from apneaflow.quality.masking import mask_faults
from apneaflow.shared.recording import Recording
from quality.made_up import PARAMS, apneic_beats, assess_beats, spans

pytestmark = pytest.mark.filterwarnings("error")

BEATS = apneic_beats(3600)


def test_the_swings_of_apnea_are_neither_a_fault_nor_irregular():
    prepared = assess_beats(BEATS)
    assert prepared.usable.all()
    assert prepared.figures["beats_bad_interval_fraction"] == 0
    assert prepared.figures["beats_irregularity"] < 0.02
    assert prepared.figures["beats_variability"] > 0.1


def test_isolated_missed_and_extra_beats_stay():
    beats = np.sort(np.concatenate([np.delete(BEATS, np.s_[10::40]), BEATS[30::40] + 0.2]))
    prepared = assess_beats(beats)
    assert np.array_equal(prepared.recording.beats_s, beats)
    assert 0.04 < prepared.figures["beats_bad_interval_fraction"] < 0.09


def test_a_stretch_without_beats_is_a_dropout_and_its_neighbours_stay():
    beats = np.concatenate([np.arange(20.5, 100), np.arange(160.5, 300)])
    prepared = assess_beats(beats)
    assert spans(prepared) == [("dropout", 0, 20), ("dropout", 100, 160)]
    assert np.array_equal(prepared.recording.beats_s, beats)


def test_a_stretch_of_impossible_beats_is_left_out():
    parts = [np.arange(0.5, 300), np.arange(300, 500, 0.2), np.arange(500.5, 800)]
    prepared = assess_beats(np.concatenate(parts))
    ((kind, start_s, end_s),) = spans(prepared)
    assert (kind, start_s, end_s) == pytest.approx(("implausible", 300, 500), abs=8)
    kept = prepared.recording.beats_s
    assert not np.any((kept >= start_s) & (kept < end_s))
    assert prepared.figures["beats_median_heart_rate"] == 60


def test_given_beats_run_on_through_the_gaps_of_a_signal():
    recording = Recording("night", 3600, beats_s=BEATS, gaps=((100.0, 2000.0),))
    assert mask_faults(recording, ["beats"], PARAMS).usable.all()


@pytest.mark.parametrize(
    "intervals",
    [np.tile([0.55, 1.25], 900), np.tile([0.9, 0.55, 1.25], 900)],
    ids=["bigeminy", "trigeminy"],
)
def test_a_repeating_arrhythmia_is_irregular_but_not_masked(intervals):
    prepared = assess_beats(np.cumsum(intervals))
    assert prepared.figures["beats_irregularity"] > 0.25
    assert prepared.usable.all()


def test_a_paced_rhythm_has_next_to_no_variability():
    paced = np.round(np.arange(1, 3000) * 60 / 70, 2)
    assert assess_beats(paced).figures["beats_variability"] < 0.01


@pytest.mark.parametrize("count", range(10))
def test_a_few_beats_give_finite_figures(count):
    recording = Recording("night", 600, beats_s=np.arange(count, dtype=float))
    figures = mask_faults(recording, ["beats"], PARAMS).figures
    assert figures["beats_usable_fraction"] < 0.02
    assert np.isfinite(list(figures.values())).all()


def test_given_beats_need_no_heavy_import():
    script = """
import sys, numpy
from apneaflow.quality.masking import QualityParams, Recording, mask_faults
mask_faults(Recording("night", 99, beats_s=numpy.arange(99.0)), ["beats"], QualityParams())
print({"scipy", "sleepecg", "numba", "pandas"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
