import numpy as np
import pytest

from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.scoring.oxygen import Oxygen
from apneaflow.shared.recording import Recording
from spo2_nights import night_of, spo2_with_falls

FALLS = {200: 2, 400: 3, 600: 4, 1200: 12}
ALL = np.ones(1800, dtype=bool)


@pytest.mark.parametrize("rate_hz", [0.25, 1, 256])
def test_known_falls_give_the_conventional_figures(rate_hz):
    stored = spo2_with_falls(FALLS, rate_hz=rate_hz) * 0.9999  # as a file's scaling leaves it
    found = Oxygen(night_of(stored, rate_hz)).summary(ALL)
    assert (found.odi3, found.odi4, found.nadir) == (6, 4, 84)
    assert found.minutes_under_90 == 0.4
    assert found.share_under_90 == pytest.approx(25 / 1800, abs=2 / 1800)


def test_only_counted_time_counts():
    found = Oxygen(night_of(spo2_with_falls(FALLS))).summary(np.arange(1800) < 900)
    assert (found.odi3, found.odi4, found.nadir, found.minutes_under_90) == (8, 4, 92, 0)


def test_a_dropout_is_neither_time_nor_a_fall():
    spo2 = spo2_with_falls(FALLS)
    spo2[900:] = 0
    found = Oxygen(night_of(spo2)).summary(ALL)
    assert (found.odi3, found.nadir, found.share_under_90) == (8, 92, 0)


def test_there_is_no_summary_without_counted_spo2():
    beats = Recording("night", 1800, beats_s=np.arange(0.5, 1800))
    assert Oxygen(mask_faults(beats, ["beats"], QualityParams())).summary(ALL) is None
    assert Oxygen(night_of(np.zeros(1800))).summary(ALL) is None
    assert Oxygen(night_of(spo2_with_falls(FALLS))).summary(~ALL) is None
