import numpy as np
import pytest

from quality.made_up import assess_signal, spans, white

pytestmark = pytest.mark.filterwarnings("error")


def steady():
    return 96.0 + np.arange(3000) // 500 % 2


@pytest.mark.parametrize("rate", [0.25, 0.5, 1, 8])
def test_deep_desaturations_stay(rate):
    time = np.arange(3000 * rate) / rate
    spo2 = np.round(np.interp(time % 90, [0, 65, 80, 90], [96, 42, 95, 96]))
    assert assess_signal("spo2", spo2, rate).usable.all()


@pytest.mark.parametrize("rate", [0.25, 1, 8])
def test_a_dropout_is_masked_at_any_rate(rate):
    spo2 = np.full(int(1000 * rate), 96.0)
    spo2[int(100 * rate) : int(120 * rate)] = 0
    prepared = assess_signal("spo2", spo2, rate)
    assert spans(prepared) == [("dropout", 100, 120)]
    assert np.array_equal(np.isnan(prepared.recording.channels[0].samples), spo2 == 0)
    assert prepared.figures["spo2_median"] == 96


@pytest.mark.parametrize(("value", "length"), [(80, 2), (60, 40), (127, 30), (10, 300)])
def test_readings_that_no_blood_gives_are_masked(value, length):
    spo2 = steady()
    spo2[700 : 700 + length] = value
    assert spans(assess_signal("spo2", spo2, 1)) == [("implausible", 700, 700 + length)]


def test_dips_at_the_edges_of_a_dropout_are_masked():
    spo2 = steady()
    spo2[98:135] = [88, 50, *[np.nan] * 30, 70, 88, 89, 89, 90]
    expected = [("implausible", 98, 100), ("dropout", 100, 130), ("implausible", 130, 135)]
    assert spans(assess_signal("spo2", spo2, 1)) == expected


def test_only_a_very_long_constant_is_flat():
    spo2 = np.repeat([97, 96, 95], [2400, 4000, 100])
    assert spans(assess_signal("spo2", spo2, 1)) == [
        ("flat", 2401, 6400)
    ]  # its first reading is new


@pytest.mark.parametrize("rate", [0.25, 1, 8])
def test_noise_is_not_spo2(rate):
    prepared = assess_signal("spo2", np.round(90 + 4 * white(int(8000 * rate))), rate)
    assert prepared.figures["spo2_noise_fraction"] > 0.95


@pytest.mark.parametrize(("role", "usual", "wild"), [("pulse_rate", 60, 300), ("ptt", 220, 5)])
def test_other_values_have_their_own_range(role, usual, wild):
    values = usual + white(600)
    values[100:110], values[200:210] = wild, np.nan
    assert spans(assess_signal(role, values, 1)) == [
        ("implausible", 100, 110),
        ("dropout", 200, 210),
    ]
