import re
from dataclasses import replace

import numpy as np
import pytest

from apneaflow.reports.night.page import night_page
from apneaflow.scoring.files.outputs import write_night
from apneaflow.scoring.saved_model import find_model
from apneaflow.shared.annotations import Annotations, StageSpan
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.prepared import Fault
from apneaflow.shared.recording import Channel
from scored_nights import (
    EVENTS,
    STAGES,
    START,
    prepared,
    result_with_ahi,
    result_without_ahi,
    sleep_study,
    windows,
)
from support import run_stages

HOURS_2 = 7200


def wave_mv(time_s):
    """Slow enough to be read off at a pixel, and different in every strip."""
    return time_s / 1000 + np.sin(time_s)


def ecg(seconds, rate_hz=256.0):
    samples = wave_mv(np.arange(seconds * rate_hz) / rate_hz).astype(np.float32)
    return Channel("ECG", "ecg", rate_hz, "mV", samples)


def known_night():
    """In the second hour SpO2 is 88%, the heart beats 75 a minute, and the stage is REM."""
    spo2 = np.repeat([97.0, 88.0], 3600)
    spo2[600:1200] = np.nan
    return prepared(
        HOURS_2,
        faults=[Fault("spo2", "dropout", 600.0, 1200.0)],
        inputs=("spo2",),
        channels=(ecg(HOURS_2), Channel("SaO2", "spo2", 1.0, "%", spo2)),
        beats_s=np.concatenate((np.arange(0.5, 3600), np.arange(3600.4, HOURS_2, 0.8))),
        annotations=Annotations(stages=(StageSpan(0, 3600, "n2"), StageSpan(3600, 3600, "rem"))),
        start_time=START,
    )


@pytest.fixture
def show(tmp_path, open_page):
    def opened(result, night, model=None):
        page = open_page(write_night(tmp_path, "n", result, night, model))
        page.wait_for_selector(".lane")
        return page

    return opened


@pytest.fixture
def page(show):
    rows = [0.12] * 10 + [None] * 10 + [0.12] * 40 + [0.93] * 60
    return show(result_with_ahi(windows=windows(rows, masked={30})), known_night())


def point_at(page, share, lane=".lane"):
    frame = page.locator(f"{lane} .frame").first
    frame.scroll_into_view_if_needed()
    x, y, width = frame.evaluate(
        "e => { const m = e.getScreenCTM(); return [m.e, m.f, m.a * e.width.baseVal.value] }"
    )
    page.mouse.move(x + share * width, y + 5)


def readings(page, share):
    point_at(page, share)
    return page.locator(".reading").all_text_contents()


def drag(page, start, end):
    point_at(page, start)
    page.mouse.down()
    point_at(page, end)
    page.mouse.up()


def in_view(page):
    return page.inner_text("#range")


def test_zooming_down_to_the_signal_shows_its_values(page):
    assert in_view(page) == "23:30:00 to 01:30:00"
    assert page.locator(".beat").count() == 0
    drag(page, 0.5001, 0.7501)
    assert in_view(page) == "00:30:00 to 01:00:00"
    page.click("text='10 s'")
    assert in_view(page) == "00:44:55 to 00:45:05"
    assert page.locator(".beat").count() in (12, 13)
    *trends, signal = readings(page, 0.5)
    assert trends == ["00:45:00 · 93%", "88 %", "75 bpm", "REM", "usable"]
    assert float(signal.removesuffix(" mV")) == pytest.approx(wave_mv(4500.72), abs=0.02)
    assert page.get_attribute(".waveform .trace", "d").count("L") >= 2560


def test_unusable_time_is_not_shown_as_normal(page):
    declined = readings(page, 900.5 / HOURS_2)
    assert declined[:2] == ["23:45:00 · no prediction", "no value"]
    assert declined[4] == "dropout"
    assert readings(page, 1830.5 / HOURS_2)[0] == "00:00:30 · 12%, signal unusable"
    assert page.get_attribute("#lanes [fill='url(#hatch)']", "d").count("M") == 1
    assert "dropout 10 min" in page.inner_text("table")


def test_keys_wheel_and_overview_move_the_view(page):
    page.keyboard.press("+")
    assert in_view(page) == "00:00:00 to 01:00:00"
    page.keyboard.press("ArrowLeft")  # the timeline has no focus yet
    assert in_view(page) == "00:00:00 to 01:00:00"
    page.focus("#lanes")
    page.keyboard.press("ArrowLeft")
    assert in_view(page) == "23:30:00 to 00:30:00"
    point_at(page, 0.95, "#overview")
    page.mouse.down()
    page.mouse.up()
    assert in_view(page) == "00:30:00 to 01:30:00"
    page.keyboard.press("0")
    point_at(page, 0)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -500)
    page.wait_for_selector("#timeline:not(.whole)")
    assert in_view(page).startswith("23:30:00 to 23:5")


def test_the_page_fits_a_phone_and_one_sheet(page):
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
    assert page.locator(".waveform").count() == 1  # back on the screen
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_more_classes_are_named_and_time_counts_from_the_start(show):
    rows = [(0.7, 0.1, 0.1, 0.1)] * 7 + [(0.1, 0.2, 0.1, 0.6)] * 7
    result = result_without_ahi(target="stage", classes=STAGES, windows=windows(rows, (), 30.0))
    page = show(result, prepared())
    assert readings(page, 315.5 / 420)[0] == "00:05:15 · REM 60%"
    assert "Estimated AHI" not in page.inner_text("body")


def test_an_unscorable_night_gives_its_reason_first(show):
    result = NightScore(recording="n", status="unscorable", reason="All hum.", warnings=("Odd.",))
    night = prepared(faults=[Fault("beats", "hum", 0.0, 420.0)], beats_s=np.empty(0))
    page = show(result, night)
    assert page.locator(".caution").first.inner_text() == "This night was not scored. All hum."
    assert readings(page, 0.5)[0].endswith("hum")


def test_markup_in_names_stays_text(show):
    text = "</script><script>alert(1)</script><img src=x><!--"
    channel = replace(ecg(420), label=text, unit=text)
    result = result_with_ahi(recording=text, warnings=(text,), classes=("normal", text))
    page = show(result, prepared(channels=(channel,)))
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    assert page.inner_text("h1") == page.inner_text(".caution") == text
    assert page.text_content(".waveform .title") == text


@pytest.mark.parametrize(
    ("hours", "rate_hz", "count", "note"),
    [
        (72, 128, 1, "ECG is cut to 10 s of every"),
        (8, 512, 1, "ECG is averaged from 512 to 102.4 Hz."),
        (8, 100, 3, "ECG is cut to 10 s of every"),
    ],
)
def test_noise_stays_under_5_mb_and_says_what_was_thinned(hours, rate_hz, count, note):
    rng, seconds = np.random.default_rng(0), hours * 3600
    noise = Channel("ECG", "ecg", rate_hz, "mV", rng.random(seconds * rate_hz, dtype=np.float32))
    spo2 = Channel("SpO2", "spo2", 1.0, "%", rng.uniform(60, 100, seconds))
    beats_s = np.cumsum(rng.uniform(0.4, 1.2, int(seconds / 0.8)))
    night = prepared(seconds, channels=(spo2, *[noise] * count), beats_s=beats_s)
    text = night_page(result_with_ahi(windows=windows(rng.random(hours * 60))), night, None)
    assert len(text.encode()) < 5_000_000
    assert note in text.partition("<figcaption>")[2].partition("</figcaption>")[0]


def test_a_thinned_waveform_keeps_its_place_in_time(show, monkeypatch):
    monkeypatch.setattr("apneaflow.reports.night.timeline.ROOM", 30_000)
    page = show(result_with_ahi(), prepared(HOURS_2, channels=(ecg(HOURS_2),)))
    assert "averaged from 256 to 128 Hz and cut to 10 s" in page.inner_text("figcaption")
    page.click("text='10 s'")
    hours, minutes, seconds = map(int, in_view(page)[:8].split(":"))
    expected = wave_mv(3600 * hours + 60 * minutes + seconds + 5)
    assert float(readings(page, 0.5)[-1].split()[0]) == pytest.approx(expected, abs=0.02)
    page.keyboard.press("ArrowRight")
    assert readings(page, 0.9)[-1] == "no value"


def test_the_model_is_described_from_its_manifest(tmp_path, show):
    shared = {"simulation": {"people": 6, "hours": 0.5}}
    trained = run_stages(tmp_path / "workspace", "ecg-rhythm", shared=shared)
    model = find_model(trained.model)
    text = show(result_without_ahi(), prepared(), model).text_content("main")
    assert f"{model.manifest.data.nights} nights of" in text
    assert f"{trained.metrics['accuracy']:.1%}" in text
    assert all(limit in text for limit in ("adults only", "pacemaker", "not told apart"))


def evidence(page):
    return page.inner_text("#evidence")


def height_of_trace(page, lane):
    return page.locator(".breathing .trace").nth(lane).evaluate("e => e.getBBox().height")


def test_stepping_to_an_event_shows_its_evidence_over_the_breaths(show):
    page = show(*sleep_study())
    titles = ["Given sleep stages", "Events", "Flow", "Thorax", "Abdomen", "SpO2"]
    assert page.locator(".lane .title").all_text_contents() == titles
    page.click("text=Next event")
    assert evidence(page) == (
        "Obstructive apnea, 20 s: flow reduction 96%, desaturation 6 points, effort goes on. "
        "1 of 6 · 00:03:20 · N2"
    )
    assert in_view(page) == "00:01:42 to 00:05:42"
    assert page.locator(".stepped").count() == 5
    assert readings(page, 0.45)[1] == "Obstructive apnea"
    assert readings(page, 0.55)[1::4] == ["no event", "90 %"]

    page.keyboard.press("n")
    assert "Hypopnea, 16 s: flow reduction 45% (in the belts," in evidence(page)
    page.keyboard.press("n")
    assert "no desaturation measured, no effort." in evidence(page)
    page.keyboard.press("p")
    assert "2 of 6" in evidence(page)
    page.click("button:text('Longest')")
    assert evidence(page).startswith("Mixed apnea, 48 s")
    page.select_option("#stepped", label="Obstructive apneas")
    for _ in range(2):  # the second press finds no more
        page.keyboard.press("n")
        assert evidence(page).endswith("2 of 2 · 01:10:00 · REM")


def test_single_breaths_show_and_an_apnea_stays_flat_from_close_by(show):
    page = show(*sleep_study())
    point_at(page, 5419 / HOURS_2, ".events")
    page.mouse.down()
    page.mouse.up()
    assert evidence(page).startswith("Mixed apnea")
    page.click("button:text('30 s')")
    assert page.locator(".breathing .trace").first.get_attribute("d").count("L") >= 30 * 16
    assert height_of_trace(page, 0) == pytest.approx(0.07 * height_of_trace(page, 1), rel=0.1)


def test_a_study_fits_a_phone_and_two_sheets(show):
    page = show(*sleep_study(), find_model("breathing"))
    assert "nothing is fitted" in page.text_content("#model")
    assert "interval" not in page.inner_text("body").lower()
    table = page.inner_text("#study")
    assert "Obstructive apnea\t2\t1.3\t25 s\t30 s" in table
    assert "AHI in REM (30 min)\t6.0/h" in table
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 2
    page.set_viewport_size({"width": 360, "height": 700})
    page.keyboard.press("n")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("events", [(), [replace(EVENTS[0], kind="apnea", effort=None)]])
def test_a_study_of_airflow_alone_shows_no_ahi_and_no_types(show, events):
    page = show(*sleep_study(events, stages=None, roles=("airflow",)))
    page.keyboard.press("n")
    assert page.locator(".stepped").count() == 2 * len(events)
    assert page.locator(".ahi").count() == 0
    assert "Central apnea index\tnot given" in page.inner_text("#study")


@pytest.mark.parametrize(("hours", "rate_hz", "kept_hz"), [(10, 256, 16), (100, 32, 1)])
def test_a_long_study_keeps_every_breath_under_5_mb(hours, rate_hz, kept_hz):
    rng, seconds = np.random.default_rng(0), hours * 3600
    noise = rng.random(seconds * rate_hz, dtype=np.float32)
    channels = [Channel(r, r, rate_hz, "", noise) for r in ("airflow", "effort", "effort")]
    channels += [
        Channel(r, r, 1, "", rng.uniform(60, 100, seconds)) for r in ("spo2", "pulse_rate")
    ]
    onsets = np.arange(0, seconds, 25) + rng.random(seconds // 25)
    events = tuple(replace(EVENTS[0], onset_s=at, duration_s=10 + at % 7) for at in onsets)
    result = replace(sleep_study()[0], events=events)
    text = night_page(result, prepared(seconds, channels=tuple(channels)), None)
    assert len(text.encode()) < 5_000_000
    assert float(re.search(r"airflow is averaged from \d+ to (\S+) Hz;", text)[1]) >= kept_hz
