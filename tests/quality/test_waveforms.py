import numpy as np
import pytest

from apneaflow.quality.masking import mask_faults
from apneaflow.shared.recording import Recording
from quality.made_up import PARAMS, assess_signal, channel, coloured, sine, spans, white

pytestmark = pytest.mark.filterwarnings("error")

RATE = 128
COUNT = 900 * RATE
SPAN = slice(300 * RATE, 500 * RATE)


def wave(role):
    if role == "eeg":
        return 30 * coloured(COUNT, RATE, lambda hz: (hz > 0.3) / (1 + hz))
    hz = 0.25 if role in ("airflow", "effort") else 1.1
    return 90 * (role == "pressure") + 20 * sine(hz, COUNT, RATE) + 0.1 * white(COUNT)


SPOILERS = {
    "dropout": lambda x: x * np.nan,
    "flat": lambda x: np.full_like(x, x.mean()),
    "hum": lambda x: x.mean() + 20 * sine(60, len(x), RATE),
    "noise": lambda x: x.mean() + 10 * white(len(x)),
    "clipped": lambda x: x.mean() + np.clip(50 * (x - x.mean()), -200, 200),
}


@pytest.mark.parametrize("role", ["eeg", "ppg", "pressure", "airflow", "effort"])
@pytest.mark.parametrize("kind", SPOILERS)
def test_each_fault_is_named_and_blanked(role, kind):
    samples = wave(role)
    samples[SPAN] = SPOILERS[kind](samples[SPAN])
    prepared = assess_signal(role, samples, RATE)
    assert spans(prepared) == [pytest.approx((kind, 300, 500), abs=1)]
    blank = np.isnan(prepared.recording.channels[0].samples)
    assert np.array_equal(blank, np.repeat(~prepared.usable, RATE))
    assert sum(v for k, v in prepared.figures.items() if "fraction" in k) == pytest.approx(1)


@pytest.mark.parametrize("rate", [64, 100, 125.5])
@pytest.mark.parametrize("mains", [50, 60])
def test_hum_is_found_where_it_folds(rate, mains):
    prepared = assess_signal("eeg", sine(mains, int(60 * rate), rate), rate)
    assert prepared.figures["eeg_hum_fraction"] == 1


@pytest.mark.parametrize("left", [0, 0.1])
def test_an_apnea_is_not_a_fault_of_the_airflow(left):
    flow = wave("airflow")
    flow[100 * RATE : 190 * RATE] = left * white(90 * RATE)
    assert assess_signal("airflow", flow, RATE).usable.all()


@pytest.mark.parametrize("role", ["eeg", "pressure"])
def test_a_wild_swing_is_implausible(role):
    samples = wave(role)
    samples[100 * RATE : 102 * RATE] += 2000 * sine(2.1, 2 * RATE, RATE)
    assert spans(assess_signal(role, samples, RATE)) == [("implausible", 100, 102)]


def test_an_uncalibrated_eeg_is_usable_and_shows_its_offset():
    prepared = assess_signal("eeg", wave("eeg") / 3000 + 0.5, RATE)
    assert prepared.usable.all()
    assert prepared.figures["eeg_dc_offset"] == pytest.approx(50, rel=0.3)


def test_two_channels_of_a_role_must_both_be_usable():
    first, second = wave("eeg"), wave("eeg")[: 800 * RATE]
    first[SPAN] = 0
    channels = (channel("eeg", first, RATE), channel("eeg", second, RATE))
    prepared = mask_faults(
        Recording("night", 900, channels, gaps=((800.0, 850.0),)), ["eeg"], PARAMS
    )
    assert spans(prepared) == [("flat", 300, 500), ("gap", 800, 850), ("dropout", 850, 900)]
    assert np.isnan(prepared.recording.channels[1].samples[SPAN]).all()
    assert not np.isnan(channels[1].samples).any()
