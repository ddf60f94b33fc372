import numpy as np
import pytest

from apneaflow.segment.grid import cut_windows
from apneaflow.segment.labels import label_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import Annotations, Event, Span, StageSpan, WindowLabels
from apneaflow.shared.errors import InputError


def labels(annotations, seconds=300, ahi=None, **rule):
    params = WindowParams(**rule)
    windows = cut_windows(np.ones(seconds, bool), params, annotations.window_labels)
    return label_windows(windows, annotations, ahi, params).labels.tolist()


def events(*rows):
    return Annotations(events=tuple(Event(*row) for row in rows))


def test_a_minute_is_apnea_when_it_holds_five_seconds_of_events():
    assert labels(events((55, 9, "hypopnea"), (236, 20, "central"))) == [1, 0, 0, 0, 1]


def test_excluded_time_and_that_outside_the_lights_is_unlabelled():
    marked = (Event(70, 20, "apnea"), Event(130, 20, "apnea"))
    gone = (Span(65, 10), Span(160, 10), Span(200, 2))
    scored = Annotations(marked, excluded=gone, lights_off_s=50, lights_on_s=280)
    assert labels(scored) == [-1, -1, 1, 0, -1]
    stages = (StageSpan(0, 300, "n2"),)
    assert labels(Annotations(stages=stages, excluded=(Span(60, 70),)), target="stage")[:3] == [
        1,
        -1,
        1,
    ]


def test_overlapping_events_are_not_counted_twice():
    assert labels(events((57, 3, "apnea"), (57, 3, "hypopnea")), 60) == [0]


def test_the_continuous_rule_does_not_add_events_up():
    two = events((0, 6, "apnea"), (20, 6, "apnea"), (40, 10, "apnea"))
    assert labels(two, 60, length_s=30, min_event_s=10) == [1, 1]
    assert labels(two, 60, length_s=30, min_event_s=10, continuous_event=True) == [0, 1]


def test_a_night_without_labels_is_not_healthy():
    assert labels(Annotations(), 120) == [-1, -1]
    assert labels(Annotations(events=()), 120) == [0, 0]


def test_either_marked_half_makes_the_minute_apnea_and_an_unscored_half_is_not_normal():
    scored = WindowLabels(
        np.array([0.0, 30, 60, 90, 120, 210]), 30, (None, "apnea", None, None, None, "apnea")
    )
    assert labels(Annotations(window_labels=scored), 240) == [1, 0, -1, 1]


def test_windows_follow_the_scorers_grid_past_the_end_of_the_signal():
    scored = WindowLabels(np.array([17.0, 77, 137]), 60, (None, "apnea", None))
    windows = cut_windows(np.ones(150, bool), WindowParams(), scored)
    assert windows.start_s.tolist() == [17, 77, 137]
    assert windows.masked.tolist() == [False, False, True]


def test_minute_labels_cannot_label_shorter_windows():
    scored = WindowLabels(np.array([0.0]), 60, ("apnea",))
    with pytest.raises(InputError, match="60 s windows cannot label 30 s"):
        labels(Annotations(window_labels=scored), length_s=30)


def test_event_types_leave_out_hypopneas_mixed_windows_and_wake():
    rows = [(10, 20, "obstructive"), (70, 20, "central"), (130, 20, "hypopnea")]
    rows += [(185, 15, "central"), (210, 15, "obstructive")]
    stages = (StageSpan(0, 300, "n2"), StageSpan(300, 60, "wake"))
    night = Annotations(events=events(*rows).events, stages=stages)
    found = labels(night, 360, target="event_type", normal_from_sleep_only=True)
    assert found == [1, 2, -1, -1, 0, -1]


def test_time_outside_the_hypnogram_is_unscored():
    stages = (StageSpan(0, 30, "wake"), StageSpan(30, 30, "n3"), StageSpan(60, 30, "rem"))
    assert labels(Annotations(stages=stages), 120, target="stage", length_s=30) == [0, 1, 2, -1]


@pytest.mark.parametrize(
    ("ahi", "severity", "diagnosis"),
    [(4.9, 0, 0), (5, 1, -1), (15, 2, 1), (30, 3, 1), (None, -1, -1)],
)
def test_labels_of_the_person(ahi, severity, diagnosis):
    assert labels(Annotations(), 120, ahi, target="severity") == [severity] * 2
    assert labels(Annotations(), 120, ahi, target="diagnosis", length_s=None) == [diagnosis]


def test_only_long_unusable_spans_are_declined():
    usable = np.ones(60 * 60, bool)
    usable[5 * 60 : 15 * 60] = usable[30 * 60 : 41 * 60] = False
    windows = cut_windows(usable, WindowParams())
    assert np.flatnonzero(windows.masked).tolist() == [*range(5, 15), *range(30, 41)]
    assert np.flatnonzero(windows.declined).tolist() == [*range(30, 41)]


def test_a_short_night_with_nothing_usable_is_declined_whole():
    assert cut_windows(np.zeros(180, bool), WindowParams()).declined.all()
