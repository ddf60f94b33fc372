import pytest

from apneaflow.evaluate.events import (
    KINDS,
    chance_confusion,
    chance_level,
    event_confusion,
    event_metrics,
    in_sleep,
    match_events,
    night_confusion,
)
from apneaflow.evaluate.params import EvaluateParams
from apneaflow.shared.annotations import Annotations, Event, Span, StageSpan


def events(*spans, kind="hypopnea"):
    return [Event(start, end - start, kind) for start, end in spans]


@pytest.mark.parametrize(
    ("scored", "found", "pairs"),
    [
        ([(0, 30)], [(20, 50)], [(0, 0)]),  # 10 s of 50
        ([(0, 30)], [(21, 51)], []),
        ([(0, 10)], [(0, 60)], []),  # inside, but a sixth of it
        ([(0, 40)], [(0, 15), (16, 40)], [(0, 1)]),
        ([(0, 15), (16, 40)], [(0, 40)], [(1, 0)]),
        ([(0, 10)], [], []),
        ([], [(0, 10)], []),
    ],
)
def test_an_event_is_matched_once_and_at_a_fifth_of_the_union(scored, found, pairs):
    assert match_events(events(*scored), events(*found)) == pairs


def test_an_event_is_in_sleep_where_it_begins_there():
    stages = [StageSpan(30, 30, "n2"), StageSpan(60, 30, "wake"), StageSpan(90, 30, "rem")]
    given = events((20, 40), (55, 70), (60, 95), (90, 100), (120, 130))
    assert [event.onset_s for event in in_sleep(given, stages)] == [55, 90]
    assert in_sleep(given, []) == []


def test_figures_pool_the_events_and_resample_the_people():
    scored = events((0, 20), (50, 70), kind="obstructive")
    found = [*events((0, 20), kind="central"), *events((100, 120), (200, 220))]
    nights = [("a", event_confusion(scored, found)), ("b", event_confusion(scored, scored))]
    figures = event_metrics(nights, EvaluateParams())
    assert (figures["precision"], figures["recall"]) == (3 / 5, 3 / 4)
    assert (figures["f1"], figures["mean_night_f1"]) == pytest.approx((2 / 3, 0.7))
    assert figures["intervals"]["f1"] == [0.4, 1.0]
    assert figures["confusion"][KINDS.index("obstructive")] == [2, 1, 0, 0, 0, 1]
    assert figures["confusion"][-1][KINDS.index("hypopnea")] == 2
    one_person = event_metrics([("a", confusion) for _, confusion in nights], EvaluateParams())
    assert one_person["intervals"]["f1"] is None


def test_a_night_without_events_has_no_figure():
    figures = event_metrics([("a", event_confusion([], []))])
    assert figures["f1"] is figures["mean_night_f1"] is None


def test_events_in_unscored_time_are_neither_missed_nor_false():
    scored = Annotations(
        events((100, 120), (300, 320)), excluded=(Span(290, 100),), lights_off_s=50, lights_on_s=500
    )
    found = events((10, 30), (100, 120), (350, 370), (600, 620))
    metrics = event_metrics([("a", night_confusion(scored, found))])
    assert (metrics["matched"], metrics["scored"], metrics["found"]) == (1, 1, 1)


def test_chance_is_high_where_events_are_dense():
    def chance(step_s):
        marked = events(*((start, start + 20) for start in range(0, 7200, step_s)))
        return chance_level([("a", chance_confusion(Annotations(marked), marked))])["f1"]

    assert chance(40) > 0.9 and chance(900) == 0
