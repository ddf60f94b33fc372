import datetime
import json
from dataclasses import replace

import numpy as np
import pytest

from apneaflow.ahi.over_nights import mean_ahi
from apneaflow.scoring.files.trend import trend_of, write_trend
from apneaflow.shared.night_score import NightScore, Period, Therapy
from page_checks import assert_fits_everywhere
from scored_nights import result_with_ahi

FIRST = datetime.date(2024, 1, 1)


def night(day, ahi, start="23:00:00", **changes):
    period = Period(
        date=str(FIRST + datetime.timedelta(day)),
        start=start,
        end=None,
        recording_minutes=400,
        lights_off_s=None,
        lights_on_s=None,
        monitoring_minutes=390,
    )
    usual = {
        "recording": f"night {day}",
        "ahi": ahi,
        "ahi_interval": (max(ahi - 6, 0), ahi + 6),
        "probability_ahi_15": None,
        "screening": "unlikely" if ahi < 9 else "likely" if ahi >= 21 else "unclear",
        "period": period,
    }
    return result_with_ahi(**usual | changes)


def answer(results):
    return trend_of(results).off_therapy


def test_more_nights_shrink_the_scatter_but_not_the_models_error():
    found = [answer([night(d, 12.0 + 4 * (-1) ** d) for d in range(n)]) for n in (2, 10, 364)]
    widths = [np.ptp(each.ahi_interval) for each in found]
    assert widths[0] > widths[1] > widths[2] >= 12
    assert found[2].model_interval == (6.0, 18.0)
    assert found[2].scatter_interval[1] < 13
    assert found[2].screening == "unclear"


@pytest.mark.parametrize(("nights", "drift"), [(2, 0), (7, 0), (100, 0), (100, 0.8)])
def test_the_interval_covers_a_subjects_usual_ahi(nights, drift):
    """The model errs by subject, and each night's own interval covers 90%."""
    rng, covered, by_scatter = np.random.default_rng(0), [], []
    for _ in range(1000):
        usual, scatter = rng.uniform(25, 40), rng.normal(0, 8, nights)
        for i in range(1, nights):
            scatter[i] = drift * scatter[i - 1] + np.sqrt(1 - drift**2) * scatter[i]
        ahi = np.maximum(usual + scatter + rng.normal(0, 4), 0)
        found = mean_ahi(ahi, ahi - 1.645 * 4, ahi + 1.645 * 4, np.full(nights, 7.0))
        covered.append(found.interval[0] <= usual <= found.interval[1])
        by_scatter.append(found.scatter_interval[0] <= usual <= found.scatter_interval[1])
    assert 0.86 < np.mean(covered) < 0.98
    assert nights < 100 or np.mean(by_scatter) < 0.7


def test_a_verdict_needs_the_nights_own_and_enough_of_them():
    low = [night(day, 7.0) for day in range(7)]
    assert answer(low).screening == "unlikely"
    assert answer(low[:1]).screening == "unclear"
    assert answer([replace(each, screening="unclear") for each in low]).screening == "unclear"
    assert answer([night(day, 30.0) for day in range(7)]).screening == "likely"


def test_nights_on_therapy_and_unscored_ones_stay_out_of_the_answer():
    split = Therapy(9000, 4.0, residual_ahi=5.0, hours_before=2.5, ahi_before=60.0)
    trend = trend_of(
        [
            night(3, 2.0, on_therapy=True, analysed_hours=8.0),
            night(2, 60.0, on_therapy=True, therapy=split),
            night(0, 40.0, analysed_hours=6.0),
            night(2, 20.0, start="00:30:00", analysed_hours=2.0),
            NightScore(recording="bad", status="unscorable", reason="Hum."),
        ]
    )
    assert (trend.off_therapy.ahi, trend.on_therapy.ahi) == (35.0, 3.0)
    assert (trend.on_therapy.screening, trend.on_therapy.severity) == (None, None)
    assert [n.date and n.date[-2:] for n in trend.nights] == ["01", "02", "03", "04", None]
    assert trend.warnings[0].startswith("1 night could not be scored")


def test_copies_of_a_night_are_one_night_and_a_change_of_model_is_named():
    trend = trend_of([night(0, 8.0)] * 9 + [night(0, 8.0, model="other")])
    assert trend.off_therapy == replace(answer([night(0, 8.0)]), analysed_hours=65.0)
    assert "share a date" in trend.warnings[0]
    assert "not all scored alike" in trend.warnings[1]


def test_a_year_is_small_and_fits_every_screen(tmp_path, open_page):
    rng = np.random.default_rng(0)
    year = [night(d, round(rng.uniform(20, 40), 1)) for d in range(200)]
    year += [night(d, round(rng.uniform(1, 6), 1), on_therapy=True) for d in range(200, 365)]
    undated = [replace(each, period=None) for each in year[:3]]
    failed = [NightScore(recording="<b>", status="error", reason="Empty.")]
    trends = [trend_of(own, name) for name, own in (("a", year), ("b", undated), ("c", failed))]
    path = write_trend(tmp_path, trends)
    assert path.stat().st_size < 500_000
    written = json.loads((tmp_path / "trend.json").read_text())
    assert [len(each["nights"]) for each in written] == [365, 3, 1]
    page = open_page(path)
    assert page.locator(".plot circle.off").count() == 203
    assert page.locator(".plot circle.on").count() == 165
    assert "over 200 nights, moderate or severe" in page.inner_text(".lead")
    assert "No night gave an AHI" in page.inner_text("main")
    assert_fits_everywhere(page)
