from dataclasses import replace

import numpy as np
import pytest

from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.featurize.pulse.ptt import (
    PttFeatureParams,
    ptt_features,
    transit_series,
    transit_times_ms,
)
from apneaflow.featurize.spectrogram import power_db, viridis_image
from apneaflow.formats.reading import read_recording
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import Channel


def prepared(*inputs):
    night = simulate_night(3, inputs=inputs, params=SimulationParams(hours=0.25))
    return mask_faults(night, inputs, QualityParams())


def with_channel(night, **changes):
    channels = (replace(night.recording.channels[0], **changes),)
    return replace(night, recording=replace(night.recording, channels=channels))


@pytest.mark.parametrize(
    ("rate_hz", "usual_ms", "sign"), [(64, 250, 1), (125, 560, 1), (500, 180, -1)]
)
def test_a_known_delay_is_recovered(rate_hz, usual_ms, sign):
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.1, 100))
    delays_ms = usual_ms + 20 * np.sin(beats_s / 7)
    lags_s = np.arange(100 * rate_hz)[:, None] / rate_hz - (beats_s + delays_ms / 1000)
    pulses = np.tanh(lags_s / 0.03) - np.tanh((lags_s - 0.35) / 0.12)
    pulse = Channel("Pleth", "ppg", rate_hz, "", sign * pulses.sum(axis=1))
    assert transit_times_ms(beats_s, pulse) == pytest.approx(delays_ms, abs=2)


def test_beats_with_a_pulse_agree_with_the_ptt_channel():
    given, derived = (transit_series(prepared(*each), 4) for each in (["ptt"], ["beats", "ppg"]))
    assert np.isfinite(derived).mean() > 0.98
    assert np.nanmean(np.abs(derived - given)) < 0.5 * np.nanstd(given)


def test_a_short_hole_is_bridged_and_a_long_one_stays_missing():
    night = prepared("beats", "ppg")
    samples = night.recording.channels[0].samples.copy()
    samples[10_000:10_100] = samples[30_000:36_000] = np.nan
    series = transit_series(with_channel(night, samples=samples), 1)
    assert np.isfinite(series[90:110]).all()
    assert np.isnan(series[301:359]).all()


def test_a_channel_without_a_pulse_is_refused():
    night = prepared("beats", "ppg")
    windows = cut_windows(night.usable, WindowParams())
    with pytest.raises(InputError, match="no pulse follows"):
        ptt_features(with_channel(night, samples=np.ones(90_000)), windows, PttFeatureParams())
    with pytest.raises(InputError, match="--channel ppg=LABEL"):
        ptt_features(with_channel(night, rate_hz=1), windows, PttFeatureParams())


def assert_plausible(recording, role, low_ms, high_ms):
    night = mask_faults(recording, ("beats", role), QualityParams()).recording
    transit_ms = transit_times_ms(night.beats_s, night.channels_of(role)[0])
    assert np.isfinite(transit_ms).mean() > 0.9
    assert low_ms < np.nanmedian(transit_ms) < high_ms
    assert np.nanmedian(np.abs(np.diff(transit_ms))) < 12


@pytest.mark.parametrize("name", ["a103l.hea", "bidmc_01_Signals.csv", "bidmc_02_Signals.csv"])
def test_it_is_plausible_on_real_ecg_with_ppg(mirror, name):
    """Bedside monitors delay their PPG by some tenths of a second."""
    assert_plausible(read_recording(mirror / "recordings/ecg-ppg" / name), "ppg", 150, 650)


def test_it_is_plausible_on_real_pressure(mirror):
    headers = sorted((mirror / "cohorts/slpdb-pressure").glob("*.hea"))
    assert len(headers) == 18
    for header in headers:
        recording = read_recording(header, beats=header.with_suffix(".ecg"))
        assert_plausible(recording, "pressure", 170, 265)


def test_the_spectrogram_equals_scipys():
    from scipy.signal import spectrogram

    series = np.random.default_rng(0).normal(size=1200)
    theirs = spectrogram(series, 4, np.hamming(48), noverlap=8, nfft=256, detrend=False)[2]
    ours = power_db(series, 4, window=48, overlap=8, fft=256)
    assert ours == pytest.approx(10 * np.log10(theirs))


def test_the_image_is_viridis_with_low_frequencies_below_and_missing_darkest():
    image = viridis_image(np.array([[40, np.nan], [-20, np.nan]]), (-20, 40), 32)
    assert image[:, -1, 0].tolist() == [253, 231, 36]
    assert image[:, 0, 0].tolist() == image[:, -1, -1].tolist() == [68, 1, 84]
