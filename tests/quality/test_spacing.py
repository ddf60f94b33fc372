import numpy as np
import pytest

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_recording
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.quality.spacing import INTERVAL_FIGURE
from spo2_nights import night_of, restless_spo2

SPO2 = restless_spo2()
SECONDS = np.arange(len(SPO2))


def empty_between(step):
    return np.where(SECONDS % step == 0, SPO2, np.nan), 1


FORMS = {
    "rows": lambda step: (SPO2[::step], 1 / step),
    "held": lambda step: (np.repeat(SPO2[::step], step)[3:], 1),
    "held at 8 Hz": lambda step: (np.repeat(SPO2[::step], 8 * step)[3:], 8),
    "lines": lambda step: (np.interp(SECONDS, SECONDS[3::step], SPO2[3::step]), 1),
    "rounded lines": lambda step: (np.round(FORMS["lines"](step)[0]), 1),
}


@pytest.mark.parametrize("form", [*FORMS.values(), empty_between], ids=[*FORMS, "empty cells"])
@pytest.mark.parametrize("step", [10, 15, 60])
def test_the_true_interval_is_found_and_from_15_s_nothing_is_usable(form, step):
    night = night_of(*form(step))
    assert night.figures[INTERVAL_FIGURE] == pytest.approx(step, abs=0.3)
    assert night.usable.any() == (step < 15)


@pytest.mark.parametrize("form", FORMS)
def test_a_ring_that_reads_every_4_s_is_welcome(form):
    assert night_of(*FORMS[form](4)).figures[INTERVAL_FIGURE] <= 4


def test_a_watch_that_keeps_no_time_is_found():
    read_at = np.cumsum(np.random.default_rng(0).integers(50, 70, 200))
    held = SPO2[read_at[np.maximum(np.searchsorted(read_at, SECONDS) - 1, 0)]]
    assert night_of(held).figures[INTERVAL_FIGURE] == pytest.approx(60, abs=5)


@pytest.mark.parametrize("mean_wait_s", [20, 100, 600])
@pytest.mark.parametrize("seed", range(3))
def test_a_steady_person_is_no_slow_device(mean_wait_s, seed):
    waits = 10 + np.random.default_rng(seed).exponential(mean_wait_s, 28800 // mean_wait_s)
    steady = np.repeat(96.0 + np.arange(len(waits)) % 2, waits.astype(int))
    assert night_of(steady).figures[INTERVAL_FIGURE] == 1


@pytest.mark.parametrize("cycle_s", [40, 60, 90])
def test_falls_like_clockwork_are_no_slow_device(cycle_s):
    wave = np.round(94 + 3 * np.sin(2 * np.pi * SECONDS / cycle_s))
    ramps = np.interp(SECONDS % cycle_s, (0, 20, 30, 40), (96, 90, 90, 96))
    for spo2 in (wave, ramps, np.where(wave < 94, 91.0, 96.0)):
        assert night_of(spo2).figures[INTERVAL_FIGURE] == 1


def test_no_real_night_is_taken_for_one(mirror):
    cohorts = ("hugcdn", "shenzhen", "polygraphy", "apnea-ecg-breathing")
    files = [file for name in cohorts for file in (mirror / "cohorts" / name).glob("*.edf")]
    assert len(files) > 70
    for file in files:
        recording = read_recording(file, roles={"spo2"}, options=ReadOptions())
        assert mask_faults(recording, ["spo2"], QualityParams()).figures[INTERVAL_FIGURE] == 1, file
