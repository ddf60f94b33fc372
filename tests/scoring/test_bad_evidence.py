"""Faults that once made a patient's night read "unlikely", and good nights that they must spare."""

from dataclasses import replace

import numpy as np
import pytest

import apneaflow
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.featurize.oxygen.desaturations import filled
from apneaflow.reports.night.wording import answer_lines
from apneaflow.shared.recording import Channel, Recording

INPUTS = ("airflow", "effort", "spo2")
CHECKS = {"airflow_not_breathing", "airflow_faint", "spo2_clock", "spo2_averaged", "on_therapy"}
PATIENTS, HEALTHY = ("AP02", "AP04", "AP05", "a01", "a02", "a04"), ("b01", "c02", "c03")


@pytest.fixture(scope="module")
def real(mirror):
    def read(name):
        folder = mirror / "cohorts" / ("polygraphy" if name[0] == "A" else "apnea-ecg-breathing")
        return apneaflow.read_recording(folder / f"{name}.edf", per_role=2)

    return read


@pytest.fixture(scope="module")
def moderate():
    return simulate_night(2, inputs=INPUTS, params=SimulationParams(hours=3))


def codes(result):
    return {each.code for each in result.notices}


def altered(night, role, change):
    channels = (replace(c, samples=change(c)) if c.role == role else c for c in night.channels)
    return replace(night, channels=tuple(channels))


def without(night, role):
    return replace(night, channels=tuple(c for c in night.channels if c.role != role))


def humming(night, hz=0.25, noise=0.0, from_share=0.0):
    def hum(channel):
        time_s = np.arange(len(channel.samples)) / channel.rate_hz
        wave = np.sin(2 * np.pi * hz * time_s) + np.random.default_rng(0).normal(
            0, noise, len(time_s)
        )
        is_on = time_s >= from_share * time_s[-1]
        return np.where(is_on, wave * np.nanstd(channel.samples) / 3, channel.samples)

    return altered(night, "airflow", hum)


def averaged(night, seconds):
    def average(channel):
        width = int(seconds * channel.rate_hz)
        padded = np.pad(filled(channel.samples), (width - 1, 0), mode="edge")
        means = np.convolve(padded, np.ones(width) / width, "valid").round()
        return np.where(np.isnan(channel.samples), np.nan, means)

    return altered(night, "spo2", average)


def late(night, seconds):
    return altered(night, "spo2", lambda c: np.roll(c.samples, int(seconds * c.rate_hz)))


def test_real_nights_are_screened_rightly_and_the_checks_stay_quiet(real, mirror):
    found = {name: apneaflow.score(real(name)) for name in (*PATIENTS, *HEALTHY)}
    assert {name for name in found if found[name].screening == "unlikely"} == set(HEALTHY)
    assert not any(codes(result) & CHECKS for result in found.values())
    assert all(found[name].ahi < 5 for name in HEALTHY)
    severe = {"a01": 69.6, "a02": 69.5, "a04": 77.4}
    assert np.mean([abs(found[name].ahi - ahi) for name, ahi in severe.items()]) <= 8
    assert "does not rule out" in answer_lines(found["AP02"])[1]
    assert "more_desaturations" in codes(found["AP04"]) & codes(found["AP02"]) - codes(found["c02"])
    assert found["AP02"].flow_reduction_index > 10 > found["c03"].flow_reduction_index
    # Both had their nadir at the edge of a dropout.
    assert found["b01"].oximetry.nadir > 80 and "as low as 28%" not in found["a04"].low_oxygen
    for name in ("AP02", "AP04"):
        stages = mirror / "cohorts" / "polygraphy" / f"{name}_stages.csv"
        assert apneaflow.score(real(name), stages=stages).screening == "unclear"


@pytest.mark.parametrize(
    ("name", "alter", "code"),
    [
        ("AP03", lambda night: night, "airflow_faint"),
        ("AP04", lambda night: averaged(night, 16), "spo2_averaged"),
        ("AP02", lambda night: averaged(night, 30), "spo2_averaged"),
        ("AP02", lambda night: late(night, -200), "spo2_clock"),
        ("AP04", lambda night: humming(night, 0.3, 0.3, 0.4), "airflow_not_breathing"),
        (
            "a02",
            lambda night: altered(night, "airflow", lambda c: c.samples[::-1]),
            "airflow_not_breathing",
        ),
        ("AP02", lambda night: without(humming(night, 0.2, 0.05), "effort"), "weaker_model"),
    ],
)
def test_a_fault_is_named_and_the_night_is_not_called_unlikely(real, name, alter, code):
    result = apneaflow.score(alter(real(name)))
    assert code in codes(result) and result.screening in ("unclear", "likely")


def test_hum_on_a_detached_cannula_gives_way_to_the_belt(real):
    result = apneaflow.score(humming(real("AP05")))
    assert result.screening == "likely" and result.ahi > 30
    assert np.mean([event.from_belts for event in result.events]) > 0.95


def test_a_desaturation_goes_to_the_event_that_caused_it(real):
    events = apneaflow.score(real("AP05")).events
    (deep,) = (event for event in events if abs(event.onset_s - 8382) < 2)
    assert deep.flow_fall > 0.85 and deep.spo2_fall >= 3
    drops = [event.spo2_fall for event in events if event.kind == "obstructive"]
    assert 0 not in drops and drops.count(None) <= 3


@pytest.mark.parametrize("off_s", [30, 60, 120, -45, -300])
def test_an_spo2_on_another_clock_is_moved(moderate, off_s):
    true, found = apneaflow.score(moderate), apneaflow.score(late(moderate, off_s))
    assert "spo2_clock" in codes(found) and not codes(true) & CHECKS
    assert found.ahi == pytest.approx(true.ahi, abs=1) and found.screening == "likely"
    assert found.study.hypoxic_burden == pytest.approx(true.study.hypoxic_burden, rel=0.15)


def test_a_healthy_simulated_night_is_still_unlikely():
    healthy = simulate_night(0, inputs=INPUTS, params=SimulationParams(hours=3))
    assert apneaflow.score(healthy).screening == "unlikely"


def breaths(a_minute=15, apneas_until_s=7200, seconds=7200):
    """Flow at 10 Hz and SpO2, with an apnea of 20 s every two minutes."""
    time_s, rng = np.arange(10 * seconds) / 10, np.random.default_rng(0)
    phase = np.cumsum(a_minute / 600 * (1 + 0.05 * rng.normal(size=len(time_s))))
    in_cycle = np.where(time_s < apneas_until_s, time_s % 120, 0)
    flow = np.sin(2 * np.pi * phase) * (abs(in_cycle - 50) > 10) + rng.normal(0, 0.02, len(time_s))
    spo2 = (
        96
        - np.interp(in_cycle[::10], [55, 75, 80, 86], [0, 6, 6, 0]).round()
        + (time_s[::10] % 120 < 20)
    )
    return time_s, flow, Channel("SpO2", "spo2", 1, "%", spo2)


@pytest.mark.parametrize("a_minute", [25, 32, 40])
@pytest.mark.parametrize("apneas_until_s", [0, 7200])
def test_fast_breathing_is_no_dead_sensor(a_minute, apneas_until_s):
    _, flow, spo2 = breaths(a_minute, apneas_until_s)
    result = apneaflow.score(Recording("n", 7200, (Channel("Flow", "airflow", 10, "", flow), spo2)))
    assert (result.model, result.analysed_hours) == ("breathing", pytest.approx(2, abs=0.02))
    assert result.ahi == pytest.approx(apneas_until_s / 240, abs=1)


def on_cpap(start_s, *, pressure=True, apneas_until_s=None):
    time_s, flow, spo2 = breaths(
        apneas_until_s=start_s if apneas_until_s is None else apneas_until_s
    )
    is_on = time_s >= start_s
    channels = (
        Channel("Thermistor", "airflow", 10, "", flow * ~is_on, sensor="thermal"),
        Channel("CFLOW", "airflow", 10, "", flow * is_on, sensor="pap"),
        *[Channel("CPRES", "mask_pressure", 10, "cmH2O", 9.0 * is_on)] * pressure,
        spo2,
    )
    return apneaflow.score(Recording("night", 7200, channels))


@pytest.mark.parametrize("pressure", [True, False])
def test_therapy_is_known_by_the_pressure_or_by_the_devices_flow(pressure):
    treated, split, unused = (on_cpap(s, pressure=pressure) for s in (0, 2400, 7200))
    assert (treated.on_therapy, treated.screening, treated.ahi) == (True, None, 0)
    assert "no reason to stop treatment" in answer_lines(treated)[1]
    assert (split.on_therapy, split.screening, split.therapy.residual_ahi) == (True, "likely", 0)
    assert split.ahi == split.therapy.ahi_before == pytest.approx(30, abs=0.5)
    assert "airflow_failed" not in codes(split)
    assert (unused.on_therapy, unused.therapy, unused.screening) == (False, None, "likely")


def test_a_short_quiet_start_does_not_clear_a_split_night():
    result = on_cpap(2400, apneas_until_s=0)
    assert (result.ahi, result.screening) == (0, "unclear")


def test_the_events_on_therapy_are_kept_apart():
    result = on_cpap(2400, apneas_until_s=4800)
    assert (len(result.events), len(result.therapy.events), len(result.all_events)) == (20, 20, 40)
    assert result.therapy.residual_ahi == pytest.approx(15, abs=0.3)


def test_the_real_split_night_and_a_card_with_a_ring(mirror):
    split = apneaflow.score(mirror / "montages" / "split_night.edf")
    assert (split.ahi, split.therapy.residual_ahi, split.screening) == (30, 0, "likely")
    card = apneaflow.score(mirror / "montages" / "cpap_and_ring")
    assert (card.ahi, card.on_therapy, card.screening) == (30, True, None)
    assert "on_therapy_not_controlled" in codes(card) - codes(split)


def test_minutes_of_breathing_get_no_apnea_index():
    _, flow, _ = breaths(seconds=420)
    result = apneaflow.score(Recording("n", 420, (Channel("Flow", "airflow", 10, "", flow),)))
    assert (result.status, result.study) == ("unscorable", None) and "at least 60" in result.reason


def test_the_report_gives_the_models_worst_cohort(moderate, tmp_path):
    name = apneaflow.score(moderate, out=tmp_path).recording
    worst = apneaflow.load_model("breathing")._saved.manifest.external["polygraphy"]
    page = (tmp_path / f"{name}.html").read_text("utf-8")
    assert f"polygraphy (4 nights), the AHI was off by {worst['mean_absolute_error']:.1f}" in page
