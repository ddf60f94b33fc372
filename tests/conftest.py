import os
import shutil
from pathlib import Path

import pytest

import apneaflow  # noqa: F401  Turns telemetry off before a test imports a library.
import apneaflow_flows  # noqa: F401  Quietens Prefect, and makes imports quicker.

_MIRROR = os.environ.get("APNEAFLOW_MIRROR", "")


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """Keeps the developer's Prefect server and DVC state out of the tests, and the reverse."""
    os.environ.pop("APNEAFLOW_MIRROR", None)  # only tests that ask for real data get it
    os.environ.pop("PREFECT_API_URL", None)
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect-home"))
    os.environ["DVC_SITE_CACHE_DIR"] = str(tmp_path_factory.mktemp("dvc-site"))


@pytest.fixture(scope="session")
def mirror():
    """The folder of real recordings."""
    if not _MIRROR or not Path(_MIRROR).is_dir():
        pytest.skip("needs real recordings: set APNEAFLOW_MIRROR to their folder")
    return Path(_MIRROR).resolve()


@pytest.fixture
def open_page():
    """Opens an HTML file in Chromium, offline. A request or console error fails the test."""
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import sync_playwright

    problems = []

    def note_request(request):
        if not request.url.startswith(("file:", "data:")):
            problems.append(f"request to {request.url}")

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-quic"])
        usual = {"offline": True, "viewport": {"width": 1200, "height": 900}}

        def open_file(path, **device):
            page = browser.new_page(**usual | device)
            page.on("request", note_request)
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("console", lambda line: line.type == "error" and problems.append(line.text))
            page.goto(Path(path).resolve().as_uri())
            return page

        yield open_file
        browser.close()
    assert problems == []


@pytest.fixture(scope="session")
def prefect_env(tmp_path_factory):
    """Settings for commands to share one real Prefect server, which is slow to start."""
    from apneaflow_flows.prefect_server import temporary_server

    with temporary_server(tmp_path_factory.mktemp("prefect")) as address:
        yield {"PREFECT_API_URL": address}
