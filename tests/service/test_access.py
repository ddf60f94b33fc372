"""Nobody gets in who does not belong."""

import re
import shutil
import time

import httpx
import pytest

from apneaflow.service.access import read_tokens, session
from apneaflow.shared.errors import InputError
from service.servers import answered, begin_upload, serving
from support import command

TOKEN, PROXY = "ada-s-own-secret-token", "sleep.example.org"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "tokens").write_text(f"# The lab\nAda Lovelace {TOKEN}\n\nbob another-token\n")
    with serving(folder, "--tokens", "tokens", "--allow-host", PROXY, token=TOKEN) as server:
        yield server


@pytest.fixture
def stranger(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False, timeout=600) as http:
        yield http


@pytest.mark.parametrize("flags", [("--host", "192.0.2.1"), ("--allow-host", PROXY)])
def test_without_tokens_it_stays_on_loopback(tmp_path, flags):
    """The address is one for documentation, which no machine could listen on."""
    assert "--tokens" in command("apneaflow", "serve", *flags, cwd=tmp_path, status=2).stderr
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_no_comment_or_heading_becomes_a_token(tmp_path, encoding):
    text = f"NAME TOKEN\r\nZoë Roe\t{TOKEN}  # laptop\r\n"
    (tmp_path / "tokens").write_bytes(text.encode(encoding))
    assert read_tokens(tmp_path / "tokens") == {TOKEN: "Zoë Roe"}


@pytest.mark.parametrize(
    "text", ["", "# nobody\n", "secret\n", "a secret laptop", "a secret\nb secret\n", "a sécret"]
)
def test_a_bad_tokens_file_is_refused_unquoted(tmp_path, text):
    (tmp_path / "tokens").write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as raised:
        read_tokens(tmp_path / "tokens")
    assert "cret" not in str(raised.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:1"}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, 200),
        ({"Host": "rebound.example:1", "Origin": "http://rebound.example:1"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
        ({"Host": "a@localhost"}, 403),
        ({"Host": "["}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:2"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
        ({"X-Forwarded-For": "192.0.2.1"}, 403),
    ],
)
def test_another_web_page_cannot_reach_it(server, headers, status):
    assert server.http.get("/v1/nights", headers=headers).status_code == status


def test_only_the_health_check_and_the_sign_in_page_are_open(guarded, stranger):
    paths = guarded.get("/openapi.json")["paths"] | {"/": ["get"], "/openapi.json": ["get"]}
    wrong = ({}, *({"Authorization": v} for v in ("Bearer", f"Bearer {TOKEN[:-1]}", TOKEN)))
    passed = {
        path
        for path, methods in paths.items()
        for method in methods
        for headers in wrong
        if stranger.request(method, re.sub("{.*?}", "1", path), headers=headers).status_code != 401
    }
    assert passed == {"/healthz"}
    assert stranger.get("/sign-in").status_code == 200
    assert stranger.get("/", headers={"Accept": "text/html"}).headers["location"] == "/sign-in"
    with begin_upload(guarded, length=10**9) as connection:
        assert connection.getresponse().status == 401


def test_a_proxy_is_let_in_by_its_name(guarded):
    own = {"Host": PROXY, "Origin": f"https://{PROXY}", "X-Forwarded-For": "192.0.2.1"}
    assert guarded.http.get("/v1/nights", headers=own).status_code == 200
    for other in ({"Host": "other.example"}, {"Origin": "https://other.example"}):
        assert guarded.http.get("/v1/nights", headers=own | other).status_code == 403


def test_a_session_ends_and_cannot_be_forged(stranger):
    assert stranger.post("/sign-in", data={"token": "wrong"}).status_code == 401
    cookie = stranger.post("/sign-in", data={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and TOKEN not in cookie
    assert stranger.get("/v1/nights").status_code == 200
    stranger.post("/sign-out")
    assert stranger.get("/v1/nights").status_code == 401
    past, soon = int(time.time()) - 1, int(time.time()) + 3600
    prolonged = session(TOKEN, past).replace(str(past), str(soon))
    cases = {session(TOKEN, soon): 200, session(TOKEN, past): 401, prolonged: 401}
    for value, status in (cases | {session("revoked", soon): 401}).items():
        headers = {"Cookie": f"apneaflow_session={value}"}
        assert stranger.get("/v1/nights", headers=headers).status_code == status


def test_a_browser_signs_in(guarded):
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.set_default_timeout(300_000)
        page.goto(guarded.url)
        page.get_by_label("Your token").fill("wrong")
        page.keyboard.press("Enter")
        page.get_by_text("not known").wait_for()
        page.get_by_label("Your token").fill(TOKEN)
        page.get_by_role("button").click()
        page.wait_for_url(f"{guarded.url}/")
        assert page.goto(f"{guarded.url}/v1/nights").status == 200


def test_logs_and_metrics_hold_no_token_file_name_or_subject(guarded, night):
    kept = guarded.settled(guarded.keep(night, subject="Jane Doe"))
    assert kept["uploaded_by"] == "Ada Lovelace"
    answered(guarded.send("/v1/score", ("jane-doe.edf", b"damaged"), subject="Jane Doe"), 422)
    guarded.http.get(f"/jane-doe?token={TOKEN}")
    guarded.http.get("/v1/nights/jane-doe?subject=Jane")
    told = guarded.http.get("/metrics").text + guarded.log.read_text()
    assert "POST /v1/nights 201" in told and "POST /v1/score 422" in told
    assert TOKEN not in told and "jane" not in told.lower()
