import numpy as np
import pytest

from apneaflow.featurize.heart.rhythm import RhythmFeatureParams
from apneaflow.featurize.heart.rhythm_series import RhythmChannel, rhythm_features_and_series
from apneaflow.shared.errors import InputError
from beat_nights import night_of, planted_beats

CALM = planted_beats(np.zeros(40))


def series_of(beats_s, minutes=40, **options):
    night, windows = night_of(beats_s, minutes, **options)
    return rhythm_features_and_series(night, windows, RhythmFeatureParams()).arrays["series"]


def test_gaps_and_time_past_the_last_beat_are_marked():
    series = series_of(CALM[(CALM < 300) | (CALM > 600)], 45)
    assert not series[5:10].any()
    assert not series[40:].any()
    assert series[11:39, :, RhythmChannel.KNOWN].all()


def test_apnea_throughout_does_not_scale_into_a_calm_night():
    calm, apnea = series_of(CALM), series_of(planted_beats(np.ones(40)))
    assert (apnea - calm)[1:-1, :, RhythmChannel.SLOW_SIZE].min() > 1


@pytest.mark.parametrize("beats_s", [CALM[:0], CALM[:2], CALM, np.arange(200.0)])
@pytest.mark.parametrize(("minutes", "window_s"), [(0, 60), (1, 60), (9, 30), (3, 15)])
def test_every_window_gets_finite_samples(beats_s, minutes, window_s):
    series = series_of(beats_s, minutes, window_s=window_s)
    assert series.shape == (minutes, 2 * window_s, len(RhythmChannel))
    assert np.isfinite(series).all()


def test_windows_that_frames_cannot_fill_are_refused():
    with pytest.raises(InputError, match="multiple of 15 s"):
        series_of(CALM, window_s=40)
