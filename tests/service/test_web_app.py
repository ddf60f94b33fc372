"""The web app in Chromium, against a real server."""

import re
import shutil
from contextlib import ExitStack

import pytest

from page_checks import faint_texts, width_of
from service.scorers import event, save, scored_night, span
from service.servers import serving, write_night

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=120_000)

MARKUP = "<img src=x onerror=alert(1)><b>\"'&amp;"
PAGE_S = 300


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a new user's page. A script's error, an alert or a foreign request fails the test."""
    problems = []

    def opened(server, route=None):
        page = stack.enter_context(
            browser.new_context(viewport={"width": 1300, "height": 800})
        ).new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on(
            "dialog",
            lambda d: d.accept() if d.type == "beforeunload" else problems.append(d.message),
        )
        page.on(
            "console", lambda line: "Security Policy" in line.text and problems.append(line.text)
        )
        page.on("request", lambda r: r.url.startswith(server.url) or problems.append(r.url))
        page.goto(server.url + (f"/#/night/{route.rpartition('/')[2]}" if route else ""))
        return Screen(page).ready() if route else Screen(page)

    with ExitStack() as stack:
        yield opened
    assert problems == []


class Screen:
    """Times are those of the first page, unless `start_s` is moved."""

    start_s = 0

    def __init__(self, page):
        self.page = page

    def ready(self):
        self.page.wait_for_selector("#page[aria-busy=false]")
        return self

    def reload(self):
        self.page.reload()
        return self.ready()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def click(self, name, within="body"):
        self.page.locator(within).last.get_by_role("button", name=name, exact=True).click()

    def point(self, time_s, lane="signal"):
        find = "lane => document.querySelector(`#page .${lane} .frame`).getBoundingClientRect()"
        box = self.page.evaluate(find, lane)
        return box["x"] + box["width"] * (time_s - self.start_s) / PAGE_S, box["y"] + box[
            "height"
        ] / 2

    def tap(self, time_s, lane="signal", **how):
        self.page.mouse.click(*self.point(time_s, lane), **how)

    def drag(self, from_s, to_s, lane="signal"):
        mouse = self.page.mouse
        mouse.move(*self.point(from_s, lane))
        mouse.down()
        mouse.move(*self.point(to_s, lane), steps=2)
        mouse.up()

    def says(self, status):
        expect(self.page.locator("#saving")).to_have_text(status)

    def ahis(self):
        return self.page.locator("#indices .first td").all_inner_texts()

    def assert_legible(self):
        for scheme in ("dark", "light"):
            self.page.emulate_media(color_scheme=scheme)
            assert faint_texts(self.page) == []


def marks(server, route, name="events"):
    """Of a person, in whole seconds."""
    found = server.get(f"{route}/scoring")[name]
    return [
        (round(m["onset_s"]), round(m["onset_s"] + m["duration_s"]), m.get("kind") or m["reason"])
        for m in found
        if m.get("made_by") != "model"
    ]


def near(*expected):
    """As close as a mouse comes."""
    return [(pytest.approx(a, abs=1), pytest.approx(b, abs=1), what) for a, b, what in expected]


@pytest.fixture
def route(server, night):
    return with_a_clear_start(server, night)


def with_a_clear_start(server, night):
    """A night whose first page holds no event."""
    route = scored_night(server, night)
    save(
        server,
        route,
        events=[e for e in server.get(f"{route}/scoring")["events"] if e["onset_s"] > 320],
    )
    return route


def test_each_edit_by_mouse_is_there_after_a_reload(server, route, visit):
    screen = visit(server, route)
    before = screen.ahis()
    screen.drag(40, 60)
    screen.drag(60, 70)  # its end
    screen.click("Central", "#selection")
    screen.click("Hypopnea", "#tools")
    screen.drag(100, 115)
    screen.drag(107, 127, "events")  # the whole of it
    screen.drag(160, 180)
    screen.click("Delete", "#selection")
    screen.click("Undo")
    screen.click("Undo")
    screen.click("Redo")
    screen.drag(150, 170)
    expect(screen.page.locator("#selection")).to_contain_text("cannot overlap")
    screen.tap(170)
    screen.click("Delete", "#selection")
    screen.click("Artefact")
    screen.drag(200, 260)
    screen.click("Lights off")
    screen.tap(20)
    screen.says("Saved")
    assert screen.ahis()[1] == before[1] and screen.ahis()[0] != before[0]

    screen.reload()
    assert marks(server, route) == near((40, 70, "central"), (120, 135, "hypopnea"))
    assert screen.ahis()[0] == f"{server.get(route)['result']['ahi']:.1f}"
    drawn = screen.page.locator("#page .mark").all_text_contents()
    assert sum(text.startswith("✎") for text in drawn) >= 3 and "✎ artefact" in drawn

    screen.press("End")
    screen.start_s = 10800 - PAGE_S
    screen.click("Lights on")
    screen.tap(10700)
    candidate = next(
        c for c in server.get(f"{route}/automatic")["candidates"] if c["onset_s"] > 600
    )
    screen.start_s = candidate["onset_s"] // PAGE_S * PAGE_S
    screen.press("Home", *["ArrowRight"] * int(screen.start_s // PAGE_S))
    screen.tap(candidate["onset_s"] + 3, click_count=2)
    screen.says("Saved")
    assert marks(server, route)[-1][0] == round(candidate["onset_s"])
    excluded = (
        (0, 20, "before lights off"),
        (200, 260, "artefact"),
        (10700, 10800, "after lights on"),
    )
    assert marks(server, route, "excluded") == near(*excluded)
    screen.assert_legible()


def test_each_edit_by_keys_is_there_after_a_reload(server, route, visit):
    screen, on = visit(server, route), "Shift+L"
    screen.press(on, "f", on, on, "Enter", on, on, "h")  # lights off at 10 s; 30 to 50 s
    screen.press("l", "l", "]", "Shift+J", "Shift+J", "j", "[", "m")  # 31 to 52 s, mixed
    screen.press("Escape", *[on] * 4, "Enter", on, on, "x")  # 71 to 91 s
    screen.press(on, "Enter", on, "o", "Delete", "Control+z", "Control+y")
    screen.press(*[on] * 25, "Shift+N", "t")
    screen.press("n", "Delete", "End", "Shift+F")
    screen.says("Saved")

    screen.reload()
    first, taken = marks(server, route)
    automatic = server.get(f"{route}/automatic")
    assert first == (31, 52, "mixed")
    assert taken[0] in [round(candidate["onset_s"]) for candidate in automatic["candidates"]]
    later = [e for e in automatic["events"] if e["onset_s"] > 320]
    assert len(server.get(f"{route}/scoring")["events"]) == len(later) + 2 - 1
    off, artefact, lights_on = marks(server, route, "excluded")
    assert (off, artefact) == ((0, 10, "before lights off"), (71, 91, "artefact"))
    assert lights_on[1:] == (10800, "after lights on")

    screen.press("Home", "v", "+", "+", "1")
    expect(screen.page.locator("#page")).to_contain_text("Automatic scoring")
    expect(screen.page.locator("#gains")).to_contain_text("×2")
    expect(screen.page.locator("#lengths [aria-pressed=true]")).to_have_text("30 s")
    screen.press("?")
    expect(screen.page.locator("dialog")).to_contain_text("Take the nearest candidate")
    screen.assert_legible()
    screen.press("Escape")
    screen.page.set_viewport_size({"width": 390, "height": 800})
    assert width_of(screen.page) <= 390


def test_two_people_cannot_overwrite_each_other(server, route, visit):
    one, other = visit(server, route), visit(server, route)
    one.drag(40, 60)
    one.says("Saved")
    other.drag(100, 120)
    other.says("Not saved")
    other.drag(45, 65)  # the same apnea, which must not count twice
    assert marks(server, route) == near((40, 60, "obstructive"))
    other.click("Keep both our edits")
    other.click("Close", "dialog")
    other.says("Saved")
    assert marks(server, route) == near((40, 60, "obstructive"), (100, 120, "obstructive"))

    one.press("s")
    one.click("Sign for it unseen")
    one.page.get_by_label("Name").fill("Ada")
    one.click("Sign", "dialog")
    expect(one.page.get_by_role("alert")).to_contain_text("Somebody else has changed")
    server.http.post(f"{route}/sign", json={"name": "Ada"})
    other.drag(200, 220)
    other.click("Reopen and save them")
    other.page.get_by_label("Name").fill("Bo")
    other.click("Reopen", "dialog")
    expect(other.page.locator("#about")).to_contain_text("version 2")
    other.says("Saved")
    assert len(marks(server, route)) == 3


def test_a_killed_server_and_an_expired_sign_in_lose_nothing(tmp_path, night, visit):
    (tmp_path / "tokens").write_text("Ada a-token\n")
    flags = ("--tokens", tmp_path / "tokens")
    with serving(tmp_path, *flags, token="a-token") as server:
        screen = visit(server)
        screen.page.get_by_label("Your token").fill("a-token")
        screen.press("Enter")
        expect(screen.page.locator("#empty")).to_contain_text("Drop a night's files")
        route = with_a_clear_start(server, night)
        screen.page.get_by_role("link", name="jane-doe").click()
        screen.ready().drag(40, 60)
        screen.says("Saved")
        server.kill()
        screen.drag(100, 120)
        screen.says("Not saved")
        address = screen.page.url
        screen.page.goto("about:blank")  # and the tab is closed too

    with serving(
        tmp_path, *flags, "--port", server.url.rpartition(":")[2], token="a-token"
    ) as server:
        screen.page.goto(address)
        screen.ready().says("Saved")
        screen.page.context.clear_cookies()
        screen.drag(200, 220)
        screen.page.get_by_label("Your token").fill("a-token")
        screen.says("Not saved")
        screen.press("Enter")
        screen.says("Saved")
        assert [onset // 10 for onset, *_ in marks(server, route)] == pytest.approx(
            [4, 10, 20], abs=1
        )
        assert server.get(route)["edited_by"] == "Ada"


def test_from_upload_to_signature_markup_stays_text(server, night, visit):
    screen = visit(server)
    page, name = screen.page, "<img src=x onerror=alert(1)>"
    files = {f"{name}.edf": night.read_bytes(), "notes.edf": b"<b>no signals</b>"}
    page.set_input_files(
        "#files", [{"name": n, "mimeType": "a/b", "buffer": b} for n, b in files.items()]
    )
    page.locator("dialog").get_by_label("Subject").fill(MARKUP)
    screen.click("Upload")
    page.get_by_role("searchbox").fill(MARKUP)
    expect(page.locator("#nights tbody tr")).to_have_count(2)
    screen.click("Pick channels")
    page.get_by_label("Reading options").fill(MARKUP)
    screen.click("Try again")
    expect(page.locator("dialog [role=alert]")).to_contain_text("<img")
    screen.click("Cancel")
    screen.assert_legible()
    screen.click("Delete", "tr:has-text('notes')")
    screen.click("Delete", "dialog")
    expect(page.locator("#nights tbody tr")).to_have_count(1)

    (found,) = server.get("/v1/nights", search=MARKUP)["nights"]
    route = f"/v1/nights/{server.settled(found['id'])['id']}"
    save(server, route, excluded=[span(0, 290, MARKUP)])
    page.get_by_role("link", name=name).click()
    screen.ready().press("e")
    expect(page.locator("#selection")).to_contain_text(MARKUP)
    assert page.locator("main img, #page img, #page b").count() == 0

    # Two hours are looked at, and the third is offered, and then excluded.
    server.http.post(f"{route}/reviewed", json={"reviewed": [[0, 7200]]})
    screen.reload().press("s")
    expect(page.locator("dialog")).to_contain_text("Nobody has looked at 1 h 0 min")
    screen.click("Go there")
    expect(page.locator("#share")).to_have_text("69%")
    screen.click("Sign")
    screen.click("Exclude it")
    page.get_by_label("Name").fill(MARKUP)
    page.get_by_label("Comment").fill(MARKUP)
    screen.click("Sign", "dialog")
    screen.says(f"Signed by {MARKUP}")
    assert marks(server, route, "excluded")[-1] == (7500, 10800, "not reviewed")
    screen.ready().press("n", "Delete")
    expect(page.locator("#selection")).to_contain_text("This night is signed")
    screen.press("y")
    expect(page.locator("dialog .comment")).to_have_text(MARKUP)
    screen.press("Escape", "w")
    expect(page.locator("#nights")).to_contain_text(f"Signed by {MARKUP}")
    page.get_by_role("link", name="Corrections").click()
    expect(page.locator("main table")).to_contain_text("breathing")
    screen.assert_legible()


def test_an_estimate_gives_way_only_to_time_that_a_person_has_scored(server, tmp_path, visit):
    route = scored_night(server, write_night(tmp_path / "finger.edf", ["spo2"], number=3))
    screen = visit(server, route)
    screen.drag(40, 60)
    screen.says("Saved")
    assert len(set(screen.ahis())) == 1
    screen.page.get_by_label("I score the whole night").click()
    screen.click("Count my events")
    expect(screen.page.locator("#indices .first td").first).to_have_text("–")
    assert server.get(route)["ahi"] is None

    save(server, route, events=[event(40), event(100)])
    server.http.post(f"{route}/reviewed", json={"reviewed": [[0, 6900]]})
    screen.reload().press("u")
    expect(screen.page.locator("#indices .first td").first).to_have_text("1.0")  # in two hours


def test_the_example_opens_on_simulated_nights(tmp_path, visit):
    with serving(tmp_path, "--example") as server:
        screen = visit(server)
        expect(screen.page.locator("#nights .tag", has_text="simulated")).to_have_count(5)
        screen.page.get_by_role("link", name=re.compile("polygraphy")).first.click()
        expect(screen.ready().page.locator("#about")).to_contain_text("simulated")
