from dataclasses import replace

import numpy as np
import pytest

from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.evaluate.events import in_sleep, match_events
from apneaflow.featurize.breathing.detector import CHANNELS_PER_ROLE, NEEDS, BreathingParams, detect
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.options import ReadOptions
from apneaflow.quality.loading import NightLoader
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams, stored_quality
from apneaflow.segment.coverage import covered_s

HEALTHY, SEVERE = 0, 3
BELTS = ("Thorax", "Abdomen")


@pytest.fixture(scope="module", params=[HEALTHY, SEVERE])
def simulated(request):
    return simulate_night(request.param, inputs=NEEDS[0], params=SimulationParams(hours=3))


def scaled(recording, labels, start_s, end_s, gain):
    def spoiled(channel):
        samples = channel.samples.copy()
        span = samples[int(start_s * channel.rate_hz) : int(end_s * channel.rate_hz)]
        span[:] = gain * span + np.random.default_rng(0).normal(0, 0.01, len(span))
        return replace(channel, samples=samples)

    channels = tuple(spoiled(c) if c.label in labels else c for c in recording.channels)
    return replace(recording, channels=channels)


def events_of(recording):
    return detect(mask_faults(recording, NEEDS[0], QualityParams()), BreathingParams()).events()


def test_each_simulated_event_is_found_with_its_type(simulated):
    truth, found = simulated.annotations.events, events_of(simulated)
    assert [event.kind for event in found] == [event.kind for event in truth]
    assert len(match_events(truth, found)) == len(truth)


@pytest.mark.parametrize(
    "fault",
    [
        (["Airflow"], 3000, 6000, 0),
        (["Airflow"], 0, 10800, 0),
        (["Thorax"], 0, 10800, 0),
        (BELTS, 2000, 10800, 0),
        (["Airflow", *BELTS], 4000, 7000, 0.5),
    ],
    ids=["cannula off", "no cannula", "dead belt", "dead belts", "posture"],
)
def test_a_fault_adds_no_event_and_costs_no_time(simulated, fault):
    spoiled = scaled(simulated, *fault)
    truth, found = simulated.annotations.events, events_of(spoiled)
    pairs = match_events(truth, found)
    assert len(found) == len(pairs) >= 0.97 * len(truth)
    assert all(truth[a].kind == "central" for a, b in pairs if found[b].kind == "central")
    assert mask_faults(spoiled, NEEDS[0], QualityParams()).usable.mean() > 0.99


def test_a_stored_model_still_needs_every_sensor(simulated):
    spoiled = scaled(simulated, ["Thorax"], 0, 10800, np.nan)
    assert mask_faults(spoiled, NEEDS[0], QualityParams()).usable.all()
    assert not mask_faults(spoiled, NEEDS[0], stored_quality({})).usable.any()


def real(mirror, cohort):
    loader = NightLoader(ReadOptions(), QualityParams(), NEEDS, CHANNELS_PER_ROLE)
    for row in read_cohort(mirror / "cohorts" / cohort / "cohort.csv").nights:
        night = loader.load(row)
        yield row, night, detect(night, BreathingParams()).events()


def test_the_events_of_the_polygraphy_nights_stay_as_documented(mirror):
    f1 = {}
    for _, night, events in real(mirror, "polygraphy"):
        scored = night.recording.annotations
        truth, found = (in_sleep(each, scored.stages) for each in (scored.events, events))
        f1[night.recording.name] = 2 * len(match_events(truth, found)) / (len(truth) + len(found))
    assert f1["AP05"] >= 0.78
    assert np.mean(list(f1.values())) > 0.4


def test_the_minutes_and_the_ahi_of_the_1_hz_nights(mirror):
    right, errors = [], []
    for row, night, events in real(mirror, "apnea-ecg-breathing"):
        labels = night.recording.annotations.window_labels
        spans = [(event.onset_s, event.onset_s + event.duration_s) for event in events]
        holds_one = covered_s(spans, labels.start_s, labels.duration_s) >= 5
        right += (holds_one == [kind is not None for kind in labels.kinds]).tolist()
        usable = night.usable
        ahi = sum(usable[int(event.onset_s)] for event in events) / usable.sum() * 3600
        errors.append(abs(ahi - row.ahi))
        assert (ahi < 5) == (row.ahi < 5)
    assert np.mean(right) >= 0.95
    assert np.mean(errors) <= 5
