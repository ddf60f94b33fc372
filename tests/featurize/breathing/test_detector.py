"""The rules, on nights in which every breath and every fall in SpO2 is put by hand."""

import numpy as np
import pytest

from apneaflow.featurize.breathing.detector import NUMBERS, BreathingParams, detect
from apneaflow.formats.channels.vocabulary import sensor_of
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.reports.night.notices import notice
from apneaflow.shared.recording import Channel, Recording

SECONDS, AT = 1800, 900
ROLES = {"Thorax": "effort", "Abdomen": "effort", "SpO2": "spo2"}


class Night:
    def __init__(self, labels=("Flow", "Thorax", "Abdomen", "SpO2"), rate=10, breath_s=4):
        self.rate, self.breath_s = rate, breath_s
        self.times = np.arange(int(SECONDS * rate)) / rate
        self.sizes = {label: np.ones(len(self.times)) for label in labels}
        self.spo2 = np.full(SECONDS, 96.0)

    def scale(self, start, seconds, **sizes):
        for label, size in sizes.items():
            if label in self.sizes:
                self.sizes[label][(self.times >= start) & (self.times < start + seconds)] = size
        return self

    def fall(self, end, points):
        self.spo2 -= np.interp(np.arange(SECONDS) - end, [0, 14, 22, 30], [0, points, points, 0])
        return self

    def apnea(self, start=AT, seconds=20, points=5):
        self.scale(start, seconds, Flow=0, Thorax=-0.6, Abdomen=0.6)
        return self.fall(start + seconds, points)

    def found(self, hypopneas="3%", gain=1, offset=0):
        rng = np.random.default_rng(0)
        breaths = np.sin(2 * np.pi * self.times / self.breath_s)
        channels = tuple(
            Channel(label, "spo2", 1, "%", self.spo2.round())
            if label == "SpO2"
            else Channel(
                label,
                ROLES.get(label, "airflow"),
                self.rate,
                "",
                offset + gain * (size * breaths + rng.normal(0, 0.01, len(size))),
                sensor=sensor_of(label),
            )
            for label, size in self.sizes.items()
        )
        roles = [channel.role for channel in channels]
        self.prepared = mask_faults(Recording("night", SECONDS, channels), roles, QualityParams())
        return detect(self.prepared, BreathingParams(hypopneas=hypopneas))

    def kinds(self, **how):
        return [event.kind for event in self.found(**how).events()]


@pytest.mark.parametrize("rate", [1, 2.5, 4, 12.5, 200])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-1e-6, 0), (3e4, -1e6)])
def test_an_apnea_is_timed_at_any_rate_unit_and_polarity(rate, gain, offset):
    (event,) = Night(rate=rate).apnea().found(gain=gain, offset=offset).events()
    assert (event.kind, event.effort, event.spo2_fall) == ("obstructive", "present", 5)
    assert (event.onset_s, event.duration_s) == pytest.approx((AT, 20), abs=1.5)
    assert event.flow_fall > 0.9


def test_effort_tells_the_type():
    night = Night().apnea(300)
    night.apnea(600).scale(600, 20, Thorax=0, Abdomen=0)
    night.apnea(900, 24).scale(900, 12, Thorax=0, Abdomen=0)
    night.apnea(1200).scale(1200, 20, Thorax=0)
    assert night.kinds() == ["obstructive", "central", "mixed", "obstructive"]


def test_without_a_belt_the_type_is_not_given():
    found = Night(["Flow", "SpO2"]).apnea().found()
    assert [(event.kind, event.effort) for event in found.events()] == [("apnea", None)]
    assert "without their type" in notice(found.findings[0]).text


@pytest.mark.parametrize("left", [0, 0.5])
@pytest.mark.parametrize(
    ("breath_s", "seconds"), [(3, 8), (3, 12), (4, 8), (4, 12), (6, 6), (6, 12)]
)
def test_an_event_lasts_ten_seconds_to_within_half_a_breath(breath_s, left, seconds):
    night = Night(breath_s=breath_s).apnea(seconds=seconds).scale(AT, seconds, Flow=left)
    assert len(night.kinds()) == (seconds >= 10)


@pytest.mark.parametrize(
    ("left", "points", "by_3", "by_4"),
    [(0.6, 2, 0, 0), (0.6, 3, 1, 0), (0.6, 4, 1, 1), (0.15, 4, 1, 1), (0.77, 4, 0, 0)],
)
def test_both_rules_for_a_hypopnea(left, points, by_3, by_4):
    night = Night().scale(AT, 20, Flow=left).fall(AT + 20, points)
    assert night.kinds() == ["hypopnea"] * by_3
    assert night.kinds(hypopneas="4%") == ["hypopnea"] * by_4


def test_an_apnea_needs_no_fall_in_spo2():
    assert Night().apnea(points=0).kinds() == ["obstructive"]


def test_one_fall_in_spo2_makes_one_hypopnea_and_only_of_what_came_before():
    night = Night().scale(AT - 24, 16, Flow=0.5).scale(AT, 16, Flow=0.5).fall(AT + 16, 4)
    night.fall(300, 4).scale(316, 16, Flow=0.5)
    (event,) = night.found().events()
    assert event.onset_s == pytest.approx(AT, abs=2)


def test_apneas_back_to_back_keep_their_baseline():
    night = Night()
    for start in range(200, 1600, 72):
        night.apnea(start, 60, 12)
    assert night.kinds() == ["obstructive"] * 20


def test_a_long_apnea_is_not_masked():
    night = Night().apnea(seconds=152, points=20)
    (event,) = night.found().events()
    assert (event.duration_s, event.from_belts) == (pytest.approx(152, abs=2), False)
    assert night.prepared.usable_by_input["airflow"].all()


@pytest.mark.parametrize("seconds", [20, 60, 150, 400, SECONDS])
def test_a_cannula_that_comes_off_is_no_apnea_and_the_belts_stand_in(seconds):
    found = Night().scale(AT, seconds, Flow=0).found()
    assert found.events("loose") == ()
    assert found.from_belts.sum() == pytest.approx(min(seconds, SECONDS - AT), abs=4)
    assert found.judged.all()


def test_sensors_that_all_come_off_leave_the_time_unjudged():
    found = Night().scale(AT, 100, Flow=0, Thorax=0, Abdomen=0).found()
    assert found.events("loose") == ()
    assert (~found.judged).sum() == pytest.approx(100, abs=4)
    assert "slipped for 2 min" in notice(found.findings[0]).text


def test_a_night_of_noise_is_not_a_normal_night():
    night = Night().scale(0, SECONDS, Flow=0, Thorax=0, Abdomen=0)
    assert not night.found().judged.any()
    assert not night.prepared.usable.any()


def test_the_thermistor_decides_on_apneas_and_the_pressure_on_hypopneas():
    night = Night(["Thermistor", "Cannula", "Thorax", "SpO2"])
    night.scale(300, 20, Cannula=0, Thermistor=0.3).fall(320, 4)
    night.scale(600, 20, Cannula=0.55, Thermistor=0.85).fall(620, 4)
    night.scale(900, 20, Cannula=0, Thermistor=0).fall(920, 4)
    assert night.kinds() == ["hypopnea", "hypopnea", "obstructive"]


@pytest.mark.parametrize("labels", [["Flow", "Thorax"], ["Flow", "Thorax", "SpO2"]])
def test_without_spo2_there_are_apneas_only(labels):
    night = Night(labels).apnea().scale(300, 20, Flow=0.5).fall(320, 5)
    night.spo2[600:] = np.nan
    found = night.found()
    assert [(event.kind, event.spo2_fall) for event in found.events()] == [("obstructive", None)]
    assert not found.has_spo2
    assert "no AHI" in notice(found.findings[0]).text
    assert night.prepared.usable.all()


def test_time_without_spo2_is_left_out_of_the_night():
    night = Night().apnea()
    night.spo2[1200:] = np.nan
    found = night.found()
    assert found.has_spo2
    assert night.prepared.usable.sum() == pytest.approx(1200, abs=10)
    assert "lost for 10 min" in notice(found.findings[0]).text


def test_readings_are_nested_among_the_candidates():
    night = Night()
    for start, left in [(300, 0.4), (600, 0.65), (900, 0.75)]:
        night.scale(start, 20, Flow=left).fall(start + 20, 4)
    found = night.scale(1200, 20, Flow=0.5).found()
    events = [each.event for each in found.candidates]
    assert len(events) == 4
    for count, reading in enumerate(["strict", "standard", "loose"], start=1):
        assert list(found.events(reading)) == events[:count]
    for each in found.candidates:
        assert tuple(each.numbers) == NUMBERS
        assert np.isfinite(list(each.numbers.values())).all()


@pytest.mark.parametrize("seconds", [1, 5, 40])
@pytest.mark.parametrize("value", [0, np.nan, None])
def test_a_scrap_of_signal_gives_no_events(seconds, value):
    times = np.arange(seconds * 10) / 10
    samples = np.sin(times * 1.5) if value is None else np.full(len(times), float(value))
    recording = Recording("scrap", seconds, (Channel("Flow", "airflow", 10, "", samples),))
    assert (
        detect(mask_faults(recording, ["airflow"], QualityParams()), BreathingParams()).events()
        == ()
    )
