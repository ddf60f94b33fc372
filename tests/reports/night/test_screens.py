"""The night's pages in the dark, on a phone, and under fingers, wheel and keys."""

import functools
import http.server
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.reports.night.folder import folder_page
from apneaflow.reports.night.page import night_page
from apneaflow.reports.page import VIEWER
from apneaflow.scoring.saved_model import find_model
from apneaflow.shared.annotations import Event, Span
from apneaflow.shared.detections import DetectedEvent
from apneaflow.shared.night_score import Disagreement, NightScore, Position, Reference
from apneaflow.shared.recording import Channel, Recording
from page_checks import PHONE, assert_fits_everywhere, contrast, faint_texts, painted, width_of
from scored_nights import EVENTS, prepared, result_with_ahi, sleep_study

START_S = 23.5 * 3600


@pytest.fixture
def show(tmp_path, open_page):
    def opened(result, night, **device):
        text = night_page(result, night, find_model("breathing").manifest)
        (tmp_path / "n.html").write_text(text, encoding="utf-8")
        page = open_page(tmp_path / "n.html", **device)
        page.wait_for_selector(".lane")
        return page

    return opened


def view(page):
    """From and to, in seconds of the night."""
    clocks = (map(int, clock.split(":")) for clock in page.inner_text("#range").split(" to "))
    return np.array([(3600 * h + 60 * m + s - START_S) % 86400 for h, m, s in clocks])


def span(page):
    return np.diff(view(page))[0]


def place(page, share, lane=".breathing"):
    frame = page.locator(f"{lane} .frame").first
    frame.scroll_into_view_if_needed()
    box = frame.bounding_box()
    return {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}


def touch(page, *fingers):
    """Each finger goes from one share of the width to another."""
    ends = [(place(page, start), place(page, end)) for start, end in fingers]
    session = page.context.new_cdp_session(page)
    for step, done in enumerate(np.linspace(0, 1, 6)):
        points = [
            {"id": i, "x": a["x"] + done * (b["x"] - a["x"]), "y": a["y"]}
            for i, (a, b) in enumerate(ends)
        ]
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.evaluate("new Promise(requestAnimationFrame)")


@pytest.mark.parametrize("forced", [False, True])
def test_traces_and_the_estimate_stand_out_in_the_dark(show, forced):
    page = show(*sleep_study(), color_scheme="light" if forced else "dark", device_scale_factor=2)
    if forced:
        session = page.context.new_cdp_session(page)
        session.send("Emulation.setAutoDarkModeOverride", {"enabled": True})
    page.keyboard.press("n")
    page.add_style_tag(content="#lanes :is(text, .stepped, .frame, .event) { visibility: hidden }")
    for mark in (".breathing .trace", ".trend .trace"):
        pixels = painted(page.locator(mark).first.locator(".."))
        assert np.median(pixels) < 0.05
        assert np.mean(contrast(pixels, np.median(pixels)) > 3) > 0.004
    assert np.mean(painted(page.locator(".estimate")) > 0.3) > 0.3


def test_a_night_is_legible_and_fits(show):
    page = show(*sleep_study(warnings=("Run `apneaflow check` on " + "x" * 90,)))
    page.click("#model summary")
    assert page.inner_text(".caution code") == "apneaflow check"
    assert_fits_everywhere(page)
    page.add_style_tag(content="h1 { color: #ccc }")
    assert faint_texts(page) == ["night"]


def test_fingers_pan_pinch_and_choose_where_to_zoom(show):
    page = show(*sleep_study(), **PHONE)
    assert width_of(page) <= 390
    page.touchscreen.tap(**place(page, 0.7))
    page.tap("text='1 h'")
    assert view(page) == pytest.approx([3240, 6840], abs=30)
    touch(page, (0.25, 0.75))
    assert view(page) == pytest.approx([1440, 5040], abs=40)
    touch(page, (0.4, 0.1), (0.6, 0.9))
    assert view(page) == pytest.approx([2790, 3690], abs=40)
    touch(page, (0.1, 0.3), (0.9, 0.7))
    assert span(page) == pytest.approx(1800, abs=40)


def test_the_wheel_and_the_arrows_belong_to_the_page(show):
    page = show(*sleep_study())
    page.click("text='1 h'")
    page.mouse.move(**place(page, 0.5))
    before, scrolled = view(page), page.evaluate("scrollY")
    page.mouse.wheel(0, 120)
    page.wait_for_function("(y) => scrollY > y", arg=scrolled)
    page.click("h1")
    page.keyboard.press("ArrowRight")
    assert view(page) == pytest.approx(before)


def test_a_long_event_widens_the_view_only_for_itself(show):
    page = show(*sleep_study([replace(EVENTS[0], duration_s=92.5), *EVENTS[1:]]))
    page.keyboard.press("n")
    page.click("button:text('30 s')")
    page.click("button:text('Longest')")
    assert span(page) == pytest.approx(139, abs=1)
    assert "92 s" in page.inner_text("#study")
    assert all("92 s" in page.text_content(where) for where in ("#evidence", ".event-name"))
    page.keyboard.press("n")
    assert span(page) == 30
    for _ in range(3):
        page.click("[aria-label=Later]")
    assert page.inner_text("#evidence").startswith("Step to an event")
    assert page.locator(".stepped").count() == 0


def test_a_persons_event_has_no_evidence_and_excluded_time_shows(show):
    result, night = sleep_study(excluded=(Span(0, 1800, "before lights off"),))
    page = show(replace(result, events=(DetectedEvent(2000, 20, "central"),)), night)
    page.mouse.move(**place(page, 0.1))
    assert page.text_content(".excluded .reading") == "before lights off"
    page.keyboard.press("n")
    assert page.inner_text("#evidence").startswith("Central apnea, 20 s: scored by a person. 1 of")


def test_a_reference_is_drawn_and_its_disagreements_are_stepped_through(show):
    theirs = (Event(2001, 20, "obstructive"), Event(2500, 25, "hypopnea"))
    apart = (Disagreement(3000, 15.5, "scoring"), Disagreement(2500, 25, "reference"))
    page = show(*sleep_study(reference=Reference("lab.csv", "events", 2, 1, theirs, apart)))
    assert page.text_content(".reference .title") == "Reference: lab.csv"
    for words in ("the reference: Hypopnea, 25 s. 1 of 2", "this scoring: Hypopnea, 16 s: flow"):
        page.keyboard.press("n")
        assert page.inner_text("#evidence").startswith(f"Only in {words}")
    page.mouse.move(**place(page, 0.45))
    assert page.text_content(".events .reading") == "Hypopnea"
    assert page.text_content(".reference .reading") == "no event"


def test_minute_labels_position_and_snoring_show_without_timed_events(show):
    second_half = np.repeat([0.0, 1.0], 210)
    channels = (
        Channel("Pos", "position", 1.0, "", 2 + 2 * second_half),
        Channel("Mic", "snoring", 1.0, "", 40 * second_half),
    )
    run, apart = (Event(60, 120, "apnea"),), (Disagreement(120, 60, "reference"),)
    result = result_with_ahi(
        reference=Reference("a.apn", "windows", 2, 1, run, apart),
        positions=(Position(4, "supine", 3.5, None, None),),
    )
    page = show(result, prepared(channels=channels))
    assert page.locator(".waveform").count() == 0
    for share, position, loudness in ((0.2, "code 2", "0%"), (0.8, "supine", "100%")):
        page.mouse.move(**place(page, share, ".position"))
        assert page.text_content(".position .reading") == position
        assert page.text_content(".snoring .reading").startswith(loudness)
    page.click("text=Next disagreement")
    assert page.inner_text("#evidence").startswith("Only in the reference: apnea for 60 s.")


def test_plain_words_lead_and_the_method_is_folded(show):
    result = result_with_ahi(ahi_interval_kind="indirect", ahi_stands_for="8.7 against 0.4.")
    page = show(result, prepared())
    shown = page.inner_text("main")
    assert all(words in shown for words in ("events per hour", "pause in breathing", "9.1 and 41"))
    assert not any(words in shown for words in ("indirect", "against"))
    page.click("#method summary")
    assert "8.7 against 0.4." in page.inner_text("main")


def test_a_night_refused_for_its_rhythm_shows_that_rhythm(show):
    beats_s = np.cumsum(np.random.default_rng(0).uniform(0.35, 1.0, 6000))
    night = mask_faults(Recording("n", beats_s[-1], beats_s=beats_s), ["beats"], QualityParams())
    assert len(night.recording.beats_s) < 100
    page = show(NightScore(recording="n", status="unscorable", reason="Irregular."), night)
    assert "6,000 beats" in page.inner_text("main")
    page.mouse.move(**place(page, 0.5, ".heart"))
    assert 60 <= int(page.text_content(".heart .reading").split()[-2]) <= 172


def test_the_summary_sorts_and_fits(tmp_path, open_page):
    results = [
        result_with_ahi(recording="night 10", ahi=9.0, warnings=("Of ten.",), screening="unclear"),
        NightScore(recording="x" * 80, status="error", reason="/a/long/path" * 12),
        result_with_ahi(recording="night 9", ahi=31.0, model="a-model-with-a-long-name@12"),
    ]
    period = SimpleNamespace(date="2024-05-30")
    results[2] = replace(results[2], subject="s" * 30, cohort_ahi=28.0, period=period)
    (tmp_path / "s.html").write_text(folder_page([("n.html", r) for r in results]), "utf-8")
    page = open_page(tmp_path / "s.html")

    def after(heading):
        page.click(f"th button:text-is('{heading}')")
        return [name[:8] for name in page.locator(".name").all_inner_texts()]

    assert after("AHI") == ["night 9", "night 10", "xxxxxxxx"]
    assert after("AHI") == ["night 10", "night 9", "xxxxxxxx"]
    assert "Of ten." in page.locator("tbody").first.inner_text()
    assert after("Recording") == ["night 9", "night 10", "xxxxxxxx"]
    assert_fits_everywhere(page)


def test_the_viewer_runs_as_modules_from_a_server(tmp_path, open_page):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=VIEWER)
    (tmp_path / "blank.html").write_text("")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = open_page(tmp_path / "blank.html").context.browser.new_page()
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        drawn = page.evaluate("""async () => {
          const names = ["view", "events", "packed", "gestures", "stepper"];
          const modules = await Promise.all(names.map((name) => import(`./${name}.js`)));
          const [{ Timeline }, { eventsLane }] = modules;
          document.body.innerHTML = '<figure><svg class="lanes"></svg></figure>';
          const event = { onset_s: 5, duration_s: 10, kind: "mixed" };
          const lane = eventsLane({ title: "Own" }, [event]);
          new Timeline(document.body.firstChild, { duration: 60 }, [lane]).draw();
          return document.querySelector("[fill='var(--mixed)']").getAttribute("d");
        }""")
        server.shutdown()
    assert drawn.count("M") == 1
