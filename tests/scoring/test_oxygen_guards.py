import numpy as np
import pytest

import apneaflow
from apneaflow.reports.night.notices import notice
from apneaflow.scoring.oxygen import Oxygen
from spo2_nights import night_of, restless_spo2, spo2_with_falls
from support import apneaflow_json, command

SPO2 = restless_spo2()


def export(path, spo2, step=1):
    rows = (f"{index * step},{value:g}" for index, value in enumerate(spo2[::step]))
    path.write_text("\n".join(["seconds,SpO2", *rows]))
    return path


def steady_but(*spans):
    spo2 = spo2_with_falls({}, seconds=3500)
    for start, end, value in spans:
        spo2[start:end] = value
    return spo2


@pytest.mark.parametrize(
    ("spo2", "said"),
    [
        (steady_but((600, 3000, 88)), "under 90% for 40 min, and as low as 88%"),
        (steady_but((600, 1300, 83)), "under 85% for 12 min"),
        (spo2_with_falls({300: 35, 700: 35, 1130: 35}), "under 70% for 5"),
    ],
)
def test_long_or_deep_low_oxygen_is_said(spo2, said):
    assert said in notice(Oxygen(night_of(spo2)).low).text


@pytest.mark.parametrize(
    "spans",
    [
        [(600, 1200, 89)],
        [(600, 3000, 0)],
        [(600, 3000, 127)],
        [(0, 3500, 0)],
        [(600, 630, 0), (630, 1000, 75)],
        [(600, 1200, 50)],
        [(start, start + 2, 78) for start in range(100, 3400, 37)],
    ],
    ids=["brief", "dropout", "code", "dead", "put back", "plunge", "glitches"],
)
def test_faults_and_brief_dips_are_no_low_oxygen(spans):
    assert Oxygen(night_of(steady_but(*spans))).low is None


def test_seldom_readings_warn_and_then_refuse(tmp_path):
    ring, slow, watch = (
        apneaflow.score(export(tmp_path / f"{step}.csv", SPO2, step)) for step in (4, 10, 60)
    )
    assert (ring.status, slow.status) == ("scored", "scored")
    assert "new reading" not in " ".join(ring.warnings)
    assert "every 10 s" in " ".join(slow.warnings)
    assert (watch.status, watch.ahi, watch.screening, watch.oximetry) == ("unscorable", *[None] * 3)
    assert "every 60 s" in watch.reason


def test_beats_are_scored_where_the_spo2_is_too_seldom(tmp_path):
    intervals = 1 + 0.05 * np.sin(np.arange(len(SPO2) - 100) * 1.3)
    beats = tmp_path / "beats.csv"
    beats.write_text("\n".join(["beat_time_s", *(f"{s:.3f}" for s in np.cumsum(intervals))]))
    result = apneaflow.score(export(tmp_path / "watch.csv", SPO2 - 10, 60), beats=beats)
    assert (result.status, result.model, result.oximetry) == ("scored", "ecg-rhythm-net", None)
    assert result.warnings[0] == result.low_oxygen
    assert "every 60 s" in result.warnings[-1]


def test_low_oxygen_comes_first_and_once_also_without_an_ahi(tmp_path, open_page):
    export(tmp_path / "watch.csv", SPO2 - 10, 60)
    ran = command("apneaflow", "score", "watch.csv", "--out=.", cwd=tmp_path, status=1)
    _, first, second, *_ = ran.stdout.splitlines()
    assert first.strip().startswith("Low oxygen")
    assert second.strip().startswith("Not scored")
    assert "Low oxygen" not in ran.stderr
    cautions = open_page(tmp_path / "watch.html").locator(".caution").all_inner_texts()
    assert [text.startswith("Low oxygen") for text in cautions] == [True, False]


def test_check_says_it_of_a_night_and_of_a_cohort(tmp_path):
    for step in (1, 10, 60):
        export(tmp_path / f"n{step}.csv", SPO2, step)
    assert "every 60 s" in apneaflow_json("check", "n60.csv", cwd=tmp_path)["warnings"][0]
    rows = (f"n{step},p{step},n{step}.csv" for step in (1, 10, 60))
    (tmp_path / "cohort.csv").write_text("\n".join(["recording,subject,signals", *rows]))
    found = apneaflow_json("check", "cohort.csv", cwd=tmp_path)
    reasons = [night["set_aside"] for night in found["nights"]]
    assert reasons == [None, None, "SpO2 is read only every 60 s"]
    failures = [text for each in found["expectations"] for text in each["failures"]]
    assert "n10: SpO2 is read only every 10 s" in failures
