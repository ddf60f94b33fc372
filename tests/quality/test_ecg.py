import numpy as np
import pytest

from apneaflow.shared.errors import InputError
from quality.made_up import (
    apneic_beats,
    assess_ecg,
    assess_signal,
    coloured,
    distances,
    ecg,
    sine,
    spans,
    white,
)

pytestmark = pytest.mark.filterwarnings("error")

DURATION_S, RATE = 700, 256
COUNT = DURATION_S * RATE
BEATS = apneic_beats(DURATION_S)


def assert_finds(prepared, expected, within_s=0.003):
    assert len(prepared.recording.beats_s) == len(expected)
    assert np.abs(prepared.recording.beats_s - expected).max() < within_s


@pytest.mark.parametrize("rate", [100, 125, 199.7, 256, 257, 1000])
@pytest.mark.parametrize("scale", [1, -1000])
def test_beats_are_found_at_any_rate_scale_and_polarity(rate, scale):
    prepared = assess_ecg(scale * (ecg(BEATS, DURATION_S, rate) + 30), rate)
    assert_finds(prepared, BEATS)
    assert prepared.usable.all()


@pytest.mark.parametrize("bpm", [30, 160])
def test_slow_and_fast_hearts_are_followed(bpm):
    beats = np.arange(0.5, 119.5, 60 / bpm)
    assert_finds(assess_ecg(ecg(beats, 120, RATE), RATE), beats)


@pytest.mark.parametrize("rate", [64, 100, 128, 256])
@pytest.mark.parametrize("mains", [50, 60.1])
def test_hum_over_an_ecg_costs_no_beat(rate, mains):
    humming = ecg(BEATS, DURATION_S, rate) + 3 * sine(mains, DURATION_S * rate, rate)
    prepared = assess_ecg(humming, rate)
    assert prepared.usable.all()
    assert np.abs(distances(BEATS[1:], prepared.recording.beats_s)).max() < 0.005
    assert len(prepared.recording.beats_s) <= len(BEATS)


def test_hum_is_filtered_from_an_ecg_that_is_an_input():
    clean = ecg(BEATS, DURATION_S, RATE)
    prepared = assess_signal("ecg", clean + sine(60, COUNT, RATE), RATE)
    assert prepared.usable.all()
    assert np.abs(prepared.recording.channels[0].samples - clean)[RATE:-RATE].max() < 0.03


NO_HEART = {
    "white": ("noise", lambda: white(COUNT)),
    "pink": ("noise", lambda: coloured(COUNT, RATE, lambda hz: (hz + 0.1) ** -0.5)),
    "qrs band": ("noise", lambda: coloured(COUNT, RATE, lambda hz: (hz > 5) & (hz < 15))),
    "drift": ("noise", lambda: np.cumsum(white(COUNT))),
    "crackle": ("noise", lambda: white(COUNT) * 0.01 + (white(COUNT)[::-1] > 2.6)),
    "last bit": ("noise", lambda: np.round(0.19 * white(COUNT))),
    "50 Hz": ("hum", lambda: np.round(200 * sine(50, COUNT, RATE))),
    "60 Hz": ("hum", lambda: sine(60, COUNT, RATE) + 0.01 * white(COUNT)),
    "constant": ("flat", lambda: np.full(COUNT, 0.7)),
    "missing": ("dropout", lambda: np.full(COUNT, np.nan)),
    "infinite": ("dropout", lambda: np.full(COUNT, np.inf)),
    "rail to rail": ("clipped", lambda: np.sign(sine(1.1, COUNT, RATE))),
}


@pytest.mark.parametrize("name", NO_HEART)
def test_no_beats_are_invented(name):
    kind, make = NO_HEART[name]
    prepared = assess_ecg(make(), RATE)
    assert prepared.figures[f"beats_{kind}_fraction"] > 0.9
    assert prepared.figures["beats_usable_fraction"] < 0.01
    assert len(prepared.recording.beats_s) < 5
    assert np.isfinite(list(prepared.figures.values())).all()


@pytest.mark.parametrize("name", NO_HEART)
def test_a_bad_span_is_masked_and_the_rest_is_kept(name):
    samples = ecg(BEATS, DURATION_S, RATE)
    samples[200 * RATE : 400 * RATE] = 3 * NO_HEART[name][1]()[: 200 * RATE]
    prepared = assess_ecg(samples, RATE)
    assert prepared.usable[200:400].mean() < 0.15
    assert prepared.usable[:185].all() and prepared.usable[415:].all()
    outside = BEATS[(BEATS < 185) | (BEATS > 415)]
    assert np.abs(distances(outside, prepared.recording.beats_s)).max() < 0.003


def test_a_huge_artefact_and_a_drop_in_gain_do_not_blind_the_detector():
    samples = ecg(BEATS, DURATION_S, RATE)
    samples[100 * RATE : 100 * RATE + 20] = 500
    samples[300 * RATE :] *= 0.1
    missed = np.abs(distances(BEATS, assess_ecg(samples, RATE).recording.beats_s)) > 0.003
    assert missed.sum() <= 3


def test_a_pause_of_the_heart_is_not_filled():
    beats = BEATS[(BEATS < 100) | (BEATS > 103)]
    assert_finds(assess_ecg(ecg(beats, DURATION_S, RATE), RATE), beats)


@pytest.mark.parametrize("count", [0, 1, 5, 300])
def test_a_very_short_ecg_is_unusable(count):
    prepared = assess_ecg(white(count), RATE)
    assert not prepared.usable.any()
    assert len(prepared.recording.beats_s) == 0


def test_the_source_of_beats_is_not_copied_or_masked():
    samples = ecg(BEATS, DURATION_S, RATE).astype(np.float32)
    samples[100 * RATE : 200 * RATE] = np.nan
    prepared = assess_ecg(samples, RATE, gaps=((100.0, 200.0),))
    assert prepared.recording.channels[0].samples is samples
    assert ("gap", 100, 200) in spans(prepared)


def test_an_ecg_too_slow_for_beats_is_refused():
    with pytest.raises(InputError, match=r"night.*10 Hz.*--channel ecg="):
        assess_ecg(white(1000), 10)
