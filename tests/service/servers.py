"""Real servers on loopback, and nights to send them."""

import re
import signal
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from subprocess import Popen

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families as parse

from apneaflow.acquire.simulation.cohort import write_simulated_edf
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.release.verdict import Verdict
from apneaflow.scoring.saved_model import SHIPPED
from support import running, wait_for

VERDICT = Verdict(experiment="e", name="line", metric="auc", floor=0, margin=0, confidence=0.95)
BREATHING = ("airflow", "effort", "spo2")


@dataclass
class Server:
    process: Popen
    url: str
    http: httpx.Client
    store: Path
    log: Path

    def send(self, route, *files, **fields):
        """A file is a path or (name, content). A field that is a path is sent as a file."""
        parts = [("files", part(each)) for each in files]
        parts += [(name, part(path)) for name, path in fields.items() if isinstance(path, Path)]
        texts = {name: text for name, text in fields.items() if not isinstance(text, Path)}
        return self.http.post(route, files=parts, data=texts)

    def score(self, *files, **fields):
        return answered(self.send("/v1/score", *files, **fields))

    def keep(self, *files, **fields):
        """The night's id."""
        return answered(self.send("/v1/nights", *files, **fields), 201)["id"]

    def get(self, route, **query):
        return answered(self.http.get(route, params=query))

    def settled(self, night_id):
        """The night, once it has left the queue."""
        route = f"/v1/nights/{night_id}"
        return wait_for(lambda: (n := self.get(route))["state"] != "queued" and n, self.log)

    def metric(self, name, **labels):
        samples = (s for family in parse(self.http.get("/metrics").text) for s in family.samples)
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    def workers(self):
        children = psutil.Process(self.process.pid).children()
        return [child for child in children if "spawn_main" in " ".join(command_of(child))]

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()


def command_of(process):
    try:
        return process.cmdline()
    except psutil.NoSuchProcess:
        return []


def part(file):
    return (file.name, file.read_bytes()) if isinstance(file, Path) else file


def answered(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


@contextmanager
def serving(folder, *flags, store=None, token=None, env=None):
    """`apneaflow serve` in `folder`, with one worker on a free port. Later flags overrule these."""
    store = Path(store or folder / "apneaflow-store")
    log = folder / f"server-{len([*folder.glob('server-*.log')])}.log"
    arguments = ("apneaflow", "serve", "--port", 0, "--jobs", 1, "--store", store, *flags)
    with running(*arguments, cwd=folder, log=log, env=env) as process:

        def address():
            assert process.poll() is None, log.read_text()
            return re.search(r"Serving on (\S+)", log.read_text())

        url, headers = wait_for(address, log)[1], {"Authorization": f"Bearer {token}"}
        options = {"headers": headers if token else {}, "timeout": 600, "trust_env": False}
        with httpx.Client(base_url=url, **options) as http:
            http.get("/healthz")
            yield Server(process, url, http, store, log)


def write_night(path, inputs=BREATHING, *, number=2, hours=3):
    """A simulated EDF file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    params = SimulationParams(hours=hours)
    write_simulated_edf(path, simulate_night(number, inputs=inputs, params=params))
    return path


@contextmanager
def stopped(process):
    """It hangs within the block."""
    process.suspend()
    try:
        yield
    finally:
        with suppress(psutil.NoSuchProcess):
            process.resume()


def begin_upload(server, route="/v1/score", *, length, headers=()):
    """A connection on which only the head of a request has been sent."""
    connection = HTTPConnection(server.url.removeprefix("http://"), timeout=600)
    connection.putrequest("POST", route)
    own = {"Content-Type": "multipart/form-data; boundary=b", "Content-Length": length}
    for name, value in (own | dict(headers)).items():
        connection.putheader(name, value)
    connection.endheaders(
        b'--b\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\n'
    )
    return closing(connection)


def release(releases, shipped, *, damage=None):
    version = releases.add(SHIPPED / shipped, VERDICT, "A card.")
    if damage:
        damage(releases.folder(version))
    releases.switch(version)
