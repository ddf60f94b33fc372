import numpy as np

from apneaflow.segment.seconds import SECOND_CLASSES, event_runs, second_labels
from apneaflow.shared.annotations import Annotations, Event, Span, StageSpan, WindowLabels


def named(scored, *seconds):
    labels = second_labels(scored, 240)
    return [None if labels[second] < 0 else SECOND_CLASSES[labels[second]] for second in seconds]


def test_only_scored_sleep_is_labelled():
    scored = Annotations(
        events=(Event(70, 15, "central"), Event(100, 15, "hypopnea")),
        stages=(StageSpan(0, 30, "wake"), StageSpan(30, 210, "n2")),
        excluded=(Span(95, 30),),
        lights_on_s=200,
    )
    assert named(scored, 10, 40, 75, 105, 150, 210) == [
        None,
        "normal",
        "central",
        None,
        "normal",
        None,
    ]


def test_of_minute_labels_only_the_normal_ones_teach():
    minutes = WindowLabels(np.array([0.0, 60.0]), 60, (None, "apnea"))
    assert named(Annotations(window_labels=minutes), 30, 90, 150) == ["normal", None, None]


def test_a_run_must_last_and_is_parted_at_a_clear_dip():
    logits = np.full(120, -1.0)
    logits[5:10] = logits[20:50] = logits[70:100] = 2
    logits[35], logits[85] = 0.5, 1.5
    assert event_runs(logits).tolist() == [[20, 35], [36, 50], [70, 100]]
