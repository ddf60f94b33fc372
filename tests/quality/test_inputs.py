import numpy as np
import pytest

from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.quality.loading import choose_inputs, inputs_present, roles_to_load
from apneaflow.quality.masking import mask_faults
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import ChannelInfo, Recording
from quality.made_up import PARAMS

NEEDS = (("spo2", "beats"), ("spo2",), ("beats",))


def offering(*roles, beats_s=None):
    available = tuple(ChannelInfo(f"ch {role}", role, 100, "") for role in roles)
    return Recording("night", 60, available=available, beats_s=beats_s)


def test_the_first_alternative_that_can_be_met_is_chosen():
    assert choose_inputs(NEEDS, offering("ecg", "spo2")) == ("spo2", "beats")
    assert choose_inputs(NEEDS, offering("spo2")) == ("spo2",)
    assert choose_inputs(NEEDS, offering(beats_s=np.arange(9.0))) == ("beats",)
    assert choose_inputs(NEEDS, offering("eeg", None)) is None


def test_the_ecg_is_loaded_only_when_it_is_needed():
    assert roles_to_load(NEEDS, has_beats=False) == {"spo2", "ecg"}
    assert roles_to_load(NEEDS, has_beats=True) == {"spo2"}
    assert roles_to_load((("ecg", "beats"),), has_beats=True) == {"ecg"}


def test_each_input_present_is_listed_once():
    assert inputs_present(offering("ecg", "eeg", "eeg", None)) == ("beats", "eeg", "ecg")


@pytest.mark.parametrize(("name", "role"), [("beats", "ecg"), ("spo2", "spo2")])
def test_an_absent_input_names_the_channels_and_the_option(name, role):
    with pytest.raises(InputError, match=f"night: no .*'ch eeg'.*--channel {role}=LABEL"):
        mask_faults(offering("eeg"), [name], PARAMS)


@pytest.mark.parametrize("index", [0, 3], ids=["healthy", "severe"])
def test_every_input_of_a_simulated_night_is_usable(index):
    inputs = ["beats", "ecg", "eeg", "spo2", "ppg", "ptt"]
    night = simulate_night(index, inputs=inputs, params=SimulationParams(hours=0.5))
    figures = mask_faults(night, inputs, PARAMS).figures
    assert min(figures[f"{name}_usable_fraction"] for name in inputs) > 0.95
