import json
from dataclasses import astuple, replace

import numpy as np
import pytest

from apneaflow.scoring import study as summary
from apneaflow.scoring.oxygen import hypoxic_burden
from apneaflow.shared.annotations import Event, StageSpan
from scored_nights import EVENTS, HYPNOGRAM, prepared, result_with_ahi, sleep_study, windows

UNTYPED = [replace(e, kind="apnea", effort=None) for e in EVENTS if e.kind != "hypopnea"]
AN_HOUR = np.ones(3600, dtype=bool)


def study_of(*arguments, **changes):
    return sleep_study(*arguments, **changes)[0].study


def test_a_known_night_in_json():
    result, _ = sleep_study()
    assert [astuple(figures) for figures in result.study.by_kind] == [
        ("obstructive", 2, 1.3, 25.0, 30.0),
        ("central", 1, 0.7, 12.0, 12.0),
        ("mixed", 1, 0.7, 48.0, 48.0),
        ("apnea", 1, 0.7, 10.0, 10.0),
        ("hypopnea", 1, 0.7, 15.5, 15.5),
    ]
    found = result.to_dict()["study"]
    assert json.loads(json.dumps(found)) == found
    assert found.pop("longest_event")["onset_s"] == 5395
    assert found.pop("by_kind")[1]["kind"] == "central"
    assert found == {
        **dict.fromkeys(("supine_minutes", "supine_index", "cheyne_stokes")),
        **dict.fromkeys(("non_supine_minutes", "non_supine_index")),
        "apnea_index": 3.3,
        "hypopnea_index": 0.7,
        "central_index": 0.7,
        "hypoxic_burden": round(30 * 20 / 60 / 1.5, 1),  # 30 points in all, for 20 s
        "sleep_minutes": 90,
        "sleep_efficiency": 0.75,
        "rem_minutes": 30,
        "nrem_minutes": 60,
        "rem_index": 6,
        "nrem_index": 3,
    }


def test_a_result_without_events_stays_as_it_is():
    result = result_with_ahi()
    assert summary.study_of(result, prepared(), None, None) is None


def test_a_night_free_of_events_has_zeros():
    study = study_of(())
    assert (study.apnea_index, study.central_index, study.hypoxic_burden) == (0, 0, 0)
    assert study.longest_event is None


def test_what_the_signals_cannot_tell_is_missing_not_zero():
    study = study_of(UNTYPED, stages=None, roles=("airflow",))
    assert [figures.kind for figures in study.by_kind] == ["apnea"]
    assert study.apnea_index == 2.5
    missing = (study.hypopnea_index, study.central_index, study.hypoxic_burden, study.sleep_minutes)
    assert missing == (None,) * 4


def test_a_belt_that_typed_few_apneas_gives_no_central_index():
    assert study_of([EVENTS[0], *UNTYPED[1:]]).central_index is None


def test_rem_is_compared_only_with_enough_of_it_analysed():
    masked = windows([0.1] * 120, masked=range(114, 120))
    study = study_of(windows=masked, analysed_hours=1.4)
    assert (study.sleep_minutes, study.rem_minutes, study.nrem_minutes) == (90, 24, 60)
    assert (study.rem_index, study.nrem_index) == (None, None)


def test_wake_and_sleep_alone_say_nothing_of_rem():
    study = study_of(stages=(HYPNOGRAM[0], StageSpan(1800, 9000, "n2")))
    assert (study.sleep_minutes, study.rem_minutes, study.nrem_index) == (90, None, None)


def test_stages_that_the_index_does_not_count_by_are_not_summed_up():
    assert study_of(time_basis="recorded").sleep_minutes is None


@pytest.mark.parametrize("period_s", [40, 60, 300])
def test_the_burden_is_the_area_of_the_events_own_falls(period_s):
    spo2 = np.full(3600, 96.0)
    events = [Event(onset, 15, "apnea") for onset in range(200, 3000, period_s)]
    for event in events:
        spo2[event.onset_s + 15 :][:31] -= 8 - np.abs(np.linspace(-8, 8, 31))  # 2 %·min
    spo2[3400:3460] = 80  # no event's
    assert hypoxic_burden(events, spo2, AN_HOUR) == pytest.approx(2 * len(events), rel=0.02)


def test_a_fall_that_two_events_share_counts_once():
    spo2 = np.full(3600, 96.0)
    spo2[1030:1060] = 90
    events = [Event(1000, 10, "apnea"), Event(1012, 10, "apnea"), Event(3590, 10, "apnea")]
    assert hypoxic_burden(events, spo2, AN_HOUR) == 3


def test_an_average_without_a_dip_takes_the_usual_window():
    spo2 = np.full(3600, 96.0)
    spo2[1000:1100] = 90  # it has not recovered 90 s after the event
    spo2[1100:] = 89
    assert hypoxic_burden([Event(1000, 20, "apnea")], spo2, AN_HOUR) == 6 * 50 / 60


@pytest.mark.parametrize(("lost_s", "burden"), [(1200, 4.5), (2000, None)])
def test_time_without_spo2_does_not_dilute_the_burden(lost_s, burden):
    spo2 = np.full(3600, 96.0)
    spo2[1030:1060], spo2[-lost_s:] = 90, np.nan
    events = [Event(1000, 20, "apnea"), Event(3000, 20, "apnea")]
    assert hypoxic_burden(events, spo2, AN_HOUR) == burden
