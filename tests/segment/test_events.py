import numpy as np

from apneaflow.segment.events import window_probabilities
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.detections import DetectedEvent


def by_minute(*found, **rule):
    judged, params = np.ones(240, bool), WindowParams(**rule)
    events = [DetectedEvent(start, end - start, "apnea", probability=p) for start, end, p in found]
    return window_probabilities(events, cut_windows(judged, params), params)[:, 1].tolist()


def test_a_minute_is_as_sure_as_the_events_that_would_label_it():
    found = (40, 63, 0.9), (117, 130, 0.6), (150, 170, 0.3)
    assert by_minute(*found) == [0.9, 0.6, 0.6, 0]
    assert by_minute(*found, continuous_event=True) == [0.9, 0, 0.6, 0]
    assert by_minute(*found, min_event_s=15) == [0.9, 0, 0.3, 0]
    assert by_minute() == [0, 0, 0, 0]
