from dataclasses import replace

import pytest

from apneaflow.reports import wording
from apneaflow.reports.night.wording import INDIRECT, answer_lines
from apneaflow.shared.night_score import NightScore, Oximetry
from scored_nights import EVENTS, STAGES, result_with_ahi, result_without_ahi, sleep_study, windows


def test_an_ahi_comes_with_its_interval_time_and_model():
    assert answer_lines(result_with_ahi(model_reason="It was asked for.")) == [
        "Estimated AHI (REI) 22.4 events/h (anywhere from mild to severe).",
        "The 90% interval is 9.1 to 41.0, which spans mild to severe.",
        "Probability of an AHI of 15 or more: 76%.",
        "It counts 6 h 30 min of recorded time, not sleep time: much time awake makes it read low."
        " Such an index is also called a respiratory event index (REI).",
        "Model: trial. It was asked for.",
    ]


def test_low_oxygen_and_the_screening_lead():
    lines = answer_lines(result_with_ahi(screening="likely", low_oxygen="Low oxygen."))
    assert lines[0] == "Low oxygen."
    assert lines[1].endswith("(an AHI of 15 or more) is likely.")


def test_a_class_is_named_where_the_interval_spans_at_most_two():
    one, two = (
        answer_lines(result_with_ahi(severity_range=classes))[0]
        for classes in (("moderate",), ("mild", "moderate"))
    )
    assert one.endswith("(moderate).")
    assert two.endswith("(moderate; could be mild).")


def test_another_kind_of_interval_is_told_by_what_the_ahi_stands_for():
    lines = answer_lines(result_with_ahi(ahi_interval_kind="other", ahi_stands_for="One site."))
    assert "One site." in lines
    assert INDIRECT not in lines


def test_an_indirect_interval_says_so_beside_the_oximetry():
    result = result_with_ahi(
        ahi_interval_kind="indirect",
        probability_ahi_15=None,
        time_basis="sleep",
        oximetry=Oximetry(18.2, 12.0, 4.5, 0.011, 81.0),
    )
    assert answer_lines(result)[2:5] == [
        INDIRECT,
        "It counts 6 h 30 min of sleep time, by the given sleep stages.",
        "ODI 3% 18.2/h, ODI 4% 12.0/h. SpO2 under 90% for 4.5 min (1.1%), nadir 81%.",
    ]


def test_a_probability_is_never_put_as_certain():
    assert answer_lines(result_with_ahi(probability_ahi_15=0.996))[2].endswith("over 99%.")
    assert answer_lines(result_with_ahi(probability_ahi_15=0.0))[2].endswith("under 1%.")


def test_flagged_minutes_leave_out_masked_and_declined_windows():
    first, second, _ = answer_lines(result_without_ahi())
    assert first == "3 of 5 usable minutes are flagged as apnea (60%)."
    assert second.startswith("This model gives no AHI.")


def test_other_targets_give_times_or_night_probabilities():
    rows = [(0.7, 0.1, 0.1, 0.1)] * 4 + [(0.1, 0.2, 0.1, 0.6)] * 130
    staged = result_without_ahi(target="stage", classes=STAGES, windows=windows(rows, (), 30.0))
    times = "Predicted time: wake 2 min, light 0 min, deep 0 min, REM 1 h 05 min."
    assert answer_lines(staged)[0] == times
    person = result_without_ahi(target="diagnosis", night_probabilities={"well": 0.3, "ill": 0.7})
    assert answer_lines(person)[0] == "Probabilities for the night: ill 70%, well 30%."


def test_a_refusal_gives_its_reason_and_the_marks():
    result = NightScore(
        recording="n", status="unscorable", reason="Hum.", simulated=True, quick=True
    )
    assert answer_lines(result) == ["Not scored. Hum.", wording.SIMULATED, wording.QUICK]


def test_a_sleep_study_gives_its_figures_and_how_it_was_scored():
    assert answer_lines(sleep_study()[0])[2:-2] == [
        "AHI 4.0 events/h (normal; could be mild).",
        "Its range under a stricter or looser reading is 2.0 to 6.0, which spans normal to mild.",
        "It counts 1 h 30 min of sleep time, by the given sleep stages.",
        "5 apneas (2 obstructive, 1 central, 1 mixed, 1 of no given type) and 1 hypopnea.",
        "Apnea index 3.3/h, hypopnea index 0.7/h, central apnea index 0.7/h.",
        "Longest event: 48 s (mixed apnea).",
        "Sleep time 90 min, efficiency 75%.",
        "In REM 6.0/h, in NREM 3.0/h.",
        "Hypoxic burden 6.7 %·min/h.",
        "Hypopneas follow the 3% rule: a flow reduction of 30% for 10 s, with a desaturation of 3 "
        "points.",
        "Arousals are not scored: hypopneas that end in an arousal alone are missed.",
        "Without a usable effort belt, the type of 1 apnea is not given.",
        "The belts stood in for the airflow in 1 event, marked on the timeline. Belts can show an "
        "obstructive apnea as a hypopnea.",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stages_from": "file"}, "by the file's own sleep stages"),
        ({"stages_from": "eeg"}, "YASA"),
        ({"stages": None}, "AHI (REI) 3.0"),
        ({"hypopneas": "4%"}, "desaturation of 4 points"),
        ({"screening": "likely"}, "review the events"),
    ],
)
def test_a_study_says_what_it_rests_on(changes, words):
    text = " ".join(answer_lines(sleep_study(**changes)[0]))
    assert words in text
    assert "interval" not in text


def test_airflow_alone_gives_apneas_without_a_type_and_no_ahi():
    apneas = [replace(EVENTS[0], kind="apnea", spo2_fall=None, effort=None)]
    lines = answer_lines(sleep_study(apneas, roles=("airflow",))[0])
    assert lines[0] == "Apnea index 0.7/h, and no AHI."
    assert {"1 apnea.", "Without a usable effort belt, the type of the apneas is not given."} <= {
        *lines
    }
    assert not any("rule" in line or "central" in line for line in lines)
