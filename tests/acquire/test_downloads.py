import hashlib
import random
import threading
import time
from email.utils import formatdate

import pytest

from apneaflow.acquire.download import download, open_client
from apneaflow.acquire.sources import AbsentError, PassingError, SourceError

BODY = random.Random(0).randbytes(200_000)
SHA256 = hashlib.sha256(BODY).hexdigest()


@pytest.fixture
def get(server, tmp_path, patience):
    server.files["night.dat"] = BODY

    def run(*faults, sha256=SHA256, **options):
        server.faults["night.dat"] = list(faults)
        target, url = tmp_path / "night.dat", f"{server.url}/night.dat"
        with open_client(patience) as client:
            download(client, url, target, sha256=sha256, patience=patience, **options)
        return target.read_bytes()

    return run


def ranges(server):
    return [wanted for _, wanted in server.gets]


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_an_interrupted_download_resumes(get, server, tmp_path, fault):
    assert get(fault) == BODY
    assert ranges(server) == [None, "bytes=100000-"]
    assert [path.name for path in tmp_path.iterdir()] == ["night.dat"]


@pytest.mark.parametrize("second", ["ignore range", "wrong range"])
def test_a_server_that_mishandles_ranges_gives_the_right_bytes(get, second):
    assert get("cut", second, sha256=None) == BODY


@pytest.mark.parametrize("faults", [["corrupt"], [503, 429], ["cut", "corrupt"], ["cut"] * 8])
def test_passing_faults_are_outlasted(get, faults):
    assert get(*faults) == BODY


def test_lasting_corruption_leaves_the_earlier_file(get, tmp_path):
    (tmp_path / "night.dat").write_bytes(b"earlier")
    with pytest.raises(SourceError, match=f"bad checksum.*{SHA256[:12]}"):
        get(*["corrupt"] * 3)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_a_later_call_resumes_a_failed_one(get, server, tmp_path):
    with pytest.raises(SourceError, match="HTTP 503"):
        get("cut", 503, 503, 503)
    assert not (tmp_path / "night.dat").exists()
    assert get() == BODY
    assert ranges(server)[-1] == "bytes=100000-"


def test_a_leftover_longer_than_the_file_is_dropped(get, tmp_path):
    (tmp_path / ".night.dat.partial").write_bytes(BODY * 2)
    assert get() == BODY


def test_a_missing_file_is_asked_for_once(get, server):
    with pytest.raises(AbsentError):
        get(404)
    assert len(server.gets) == 1


class Waits(threading.Event):
    """Notes each wait in place of waiting."""

    def __init__(self):
        super().__init__()
        self.seconds = []

    def wait(self, timeout):
        self.seconds.append(timeout)


def test_the_wait_between_attempts_doubles(get):
    get(500, 500, stopped=(waits := Waits()))
    assert waits.seconds == [0.01, 0.02]


@pytest.mark.parametrize(
    ("asked", "waited"),
    [("7", 7), ("soon", 0.01), ("-3", 0.01), (formatdate(0, usegmt=True), 0.01)],
)
def test_retry_after_is_heeded(get, server, asked, waited):
    server.retry_after = asked
    assert get(429, stopped=(waits := Waits())) == BODY
    assert waits.seconds == [waited]


@pytest.mark.parametrize("as_date", [False, True])
def test_too_long_a_retry_after_ends_the_attempts(get, server, as_date):
    server.retry_after = formatdate(time.time() + 9999, usegmt=True) if as_date else "9999"
    with pytest.raises(PassingError, match=r"HTTP 429 .* asks to wait \d{4} s"):
        get(429)
    assert len(server.gets) == 1


def test_a_stopped_download_keeps_no_file(get, tmp_path):
    stopped = threading.Event()
    with pytest.raises(SourceError):
        get(stopped=stopped, progress=lambda *report: stopped.set())
    assert not (tmp_path / "night.dat").exists()


def test_progress_counts_on_from_where_it_resumed(get):
    reports = []
    get("cut", progress=lambda *report: reports.append(report))
    assert reports == sorted(reports)
    assert reports[-1] == ("night.dat", len(BODY), len(BODY))
