"""`apneaflow serve` on loopback, on the real polygraphy AP05, which APNEAFLOW_MIRROR must hold.

A request is timed from its first byte to its answer's last, and takes turns with `apneaflow.score`
and psgscoring in warm processes of their own. Each side reads the EDF and the hypnogram anew.
Memory is resident, summed over the server and its workers. psgscoring is installed as by
events.py. Linux only.

    python benchmarks/serving.py [latency] [throughput] [memory] [upload]
                                 [editing] [paging] [worklist] [--small]

`--small` only shows that the script works.
"""

import http.client
import itertools
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil
from events import PEER_HOME, beside, install_peer, write_peer_stages
from measuring import aside, report

SMALL = "--small" in sys.argv
SHORT_S = 2 * 3600
# A warm process scores once for each line that it reads, and prints the seconds that took.
WARM = """
import sys, time
edf, stages = sys.argv[1:]
answers, sys.stdout = sys.stdout, sys.stderr
{}
for _ in sys.stdin:
    started = time.perf_counter()
    score()
    print(time.perf_counter() - started, file=answers, flush=True)
"""
OURS = """
import apneaflow
def score():
    assert apneaflow.score(edf, stages=stages).events
"""
PEER = """
import json, mne, psgscoring
def score():
    wanted = ["Flow", "Airflow", "Thorax", "Abdomen", "SpO2"]
    raw = mne.io.read_raw_edf(edf, include=wanted, preload=True)
    hypnogram = json.load(open(stages))
    found = psgscoring.run_pneumo_analysis(raw, hypnogram, scoring_profile="aasm_v3_breath_dual")
    assert found["respiratory"]["success"]
"""


@dataclass(frozen=True)
class Server:
    process: psutil.Process
    address: str

    def ask(
        self, method: str, route: str, body: Iterable[bytes] = (), **headers: str
    ) -> tuple[float, bytes]:
        """The seconds that it took, and the answer, which must be a success."""
        with closing(http.client.HTTPConnection(self.address)) as connection:
            started = time.perf_counter()
            named = {name.replace("_", "-"): value for name, value in headers.items()}
            connection.request(method, route, body or None, named)
            response = connection.getresponse()
            answer = response.read()
            seconds = time.perf_counter() - started
        if response.status >= 300:
            raise SystemExit(f"{method} {route} gave {response.status}: {answer[:500]!r}")
        return seconds, answer

    def send(self, route: str, **files: Path) -> tuple[float, bytes]:
        form = "multipart/form-data; boundary=a-boundary-that-no-signal-holds"
        return self.ask("POST", route, multipart(form, files), Content_Type=form)

    def score(self, edf: Path) -> float:
        return self.send("/v1/score", files=edf, stages=beside(edf, "stages.csv"))[0]

    def keep(self, **files: Path) -> str:
        """The night's route, once it is scored."""
        route = f"/v1/nights/{json.loads(self.send('/v1/nights', **files)[1])['id']}"
        while (night := json.loads(self.ask("GET", route)[1]))["state"] == "queued":
            time.sleep(0.2)
        assert night["state"] == "scored", night["reason"]
        return route

    def memory_mb(self, *, workers: bool = True) -> float:
        processes = [self.process, *(self.process.children() if workers else ())]
        return sum(process.memory_info().rss for process in processes) / 1e6


def multipart(content_type: str, files: dict[str, Path]) -> Iterator[bytes]:
    boundary = f"--{content_type.partition('boundary=')[2]}"
    for field, path in files.items():
        disposition = f'form-data; name="{field}"; filename="{path.name}"'
        yield f"{boundary}\r\nContent-Disposition: {disposition}\r\n\r\n".encode()
        with path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")
        yield b"\r\n"
    yield f"{boundary}--\r\n".encode()


@contextmanager
def serving(folder: Path, jobs: int, *flags: str) -> Iterator[Server]:
    """With a new store."""
    with tempfile.TemporaryDirectory(dir=folder) as own, Path(own, "log").open("w") as log:
        command = ["apneaflow", "serve", "--port", "0", "--jobs", str(jobs), *flags]
        with subprocess.Popen(command, cwd=own, stderr=log) as process:
            try:
                while not (found := re.search("http://(.*)\n", Path(log.name).read_text())):
                    if process.poll() is not None:
                        raise SystemExit(Path(log.name).read_text())
                    time.sleep(0.1)
                yield Server(psutil.Process(process.pid), found[1])
            finally:
                process.terminate()


@contextmanager
def warm(python: object, code: str, *files: Path) -> Iterator[Callable[[], float]]:
    command = [str(python), "-c", WARM.format(code), *map(str, files)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as process:

        def score() -> float:
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline() or sys.exit(f"{python} failed:\n{code}"))

        score()
        yield score


def latency(edf: Path) -> None:
    install_peer()
    aside(write_peer_stages, edf)
    with (
        serving(edf.parent, 1) as server,
        warm(sys.executable, OURS, edf, beside(edf, "stages.csv")) as direct,
        warm(PEER_HOME / "bin" / "python", PEER, edf, beside(edf, "stages.json")) as peer,
    ):
        server.score(edf)
        pairs, peers = [], []
        for _ in range(1 if SMALL else 5):
            peers.append(peer())
            pairs += [(server.score(edf), direct()) for _ in range(6)]
    request, alone = (1000 * statistics.median(side) for side in zip(*pairs, strict=True))
    theirs = 1000 * statistics.median(peers)
    report("a warm request / apneaflow.score", request, alone, "ms", "at most 1.25")
    report("psgscoring, warm / a warm request", theirs, request, "ms", "at least 15")


def throughput(edf: Path) -> None:
    """The callers and the server share the cores with the workers."""
    count, rates = 4 if SMALL else 32, {1: [], 2: []}
    with ExitStack() as stack, ThreadPoolExecutor(4) as callers:
        servers = {jobs: stack.enter_context(serving(edf.parent, jobs)) for jobs in rates}
        for _, jobs in itertools.product(range(2 if SMALL else 4), servers):
            started = time.perf_counter()
            list(callers.map(servers[jobs].score, [edf] * count))
            rates[jobs].append(count / (time.perf_counter() - started))
    one, two = (statistics.median(each[1:]) for each in rates.values())  # the first turn warms
    report("nights a second, 2 workers / 1", two, one, "/s", "at least 1.7")


def write_beginning(edf: Path, short: Path) -> None:
    import edfio

    night = edfio.read_edf(edf)
    night.slice_between_seconds(0, SHORT_S)
    night.write(short)


def memory(edf: Path) -> None:
    """On the night's beginning, to save time."""
    aside(write_beginning, edf, short := edf.with_name("short.edf"))
    early, late = (4, 8) if SMALL else (100, 1000)
    with serving(edf.parent, 2) as server, ThreadPoolExecutor(4) as callers:

        def score(_: int) -> None:
            assert json.loads(server.send("/v1/score", files=short)[1])["events"]

        list(callers.map(score, range(early)))
        before = server.memory_mb()
        list(callers.map(score, range(early, late)))
        after = server.memory_mb()
    report(f"memory after {late:,} requests / after {early}", after, before, "MB", "at most 1.1")


def upload(edf: Path) -> None:
    """The night, with zeros after its last record. The server's own process is measured."""
    size_mb, large = 200 if SMALL else 2000, edf.with_name("large.edf")
    shutil.copyfile(edf, large)
    os.truncate(large, size_mb * 10**6)
    with serving(edf.parent, 1) as server:
        server.score(edf)
        idle = peak = server.memory_mb(workers=False)
        done = threading.Event()
        with ThreadPoolExecutor(1) as sender:
            sent = sender.submit(server.send, "/v1/nights", files=large)
            sent.add_done_callback(lambda _: done.set())
            while not done.wait(0.005):
                peak = max(peak, server.memory_mb(workers=False))
        seconds, answer = sent.result()
        assert json.loads(answer)["id"]
    target = f"{peak - idle:+.0f} MB, to be under +100; it took {seconds:.1f} s"
    report(f"the server in an upload of {size_mb:,} MB / idle", peak, idle, "MB", target)


def editing(edf: Path) -> None:
    """Each edit deletes one more event, and sends the whole scoring, as the web app does."""
    with serving(edf.parent, 1) as server:
        route = server.keep(files=edf, stages=beside(edf, "stages.csv")) + "/scoring"
        events, pairs = json.loads(server.ask("GET", route)[1])["events"], []
        for revision in range(8 if SMALL else 30):
            body = json.dumps({"events": events[revision + 1 :], "whole_night": False}).encode()
            headers = {"If_Match": f'"{revision}"', "Content_Type": "application/json"}
            seconds, answer = server.ask("PUT", route, body, **headers)
            assert json.loads(answer)["indices"]["ahi"]
            pairs.append((seconds, server.score(edf)))
    saving, scoring = (1000 * statistics.median(side) for side in zip(*pairs, strict=True))
    report("saving an edit / scoring the night", saving, scoring, "ms", "at most 0.2")


def write_study(edf: Path, study: Path) -> None:
    """30 channels: the night's own, repeated in time and at a laboratory's rates, and noise."""
    import edfio
    import numpy as np

    night, seconds = edfio.read_edf(edf), 3600 * (2 if SMALL else 10)
    breathing = {
        **{"Nasal pressure": ("Flow", 200), "Thermistor": ("Flow", 32), "SpO2": ("SpO2", 16)},
        **{"Thorax": ("Thorax", 32), "Abdomen": ("Thorax", 32)},
    }
    signals = []
    for label, (source, rate) in breathing.items():
        own = night.get_signal(source)
        places = np.arange(seconds * rate) * own.sampling_frequency / rate
        repeated = np.resize(own.data, int(places[-1]) + 1)
        samples = np.interp(places, np.arange(len(repeated)), repeated)
        signals.append(edfio.EdfSignal(samples, rate, label=label))
    pulse = 60 + 5 * np.sin(np.arange(seconds * 16) / 500)
    noise = np.random.default_rng(0).normal(0, 30, seconds * 200)
    signals.append(edfio.EdfSignal(pulse, 16, label="Pulse"))
    signals += [edfio.EdfSignal(noise, 200, label=f"EEG {number}") for number in range(24)]
    edfio.Edf(signals).write(study)


def paging(edf: Path) -> None:
    aside(write_study, edf, study := edf.with_name("study.edf"))
    with serving(edf.parent, 1) as server:
        routes = [server.keep(files=file) for file in (study, edf)]
        for page_s in (30, 300, 600):
            starts = range(0, 6000, 300 if SMALL else 60)
            queries = (f"/signals?start_s={start}&duration_s={page_s}" for start in starts)
            pairs = [[server.ask("GET", route + query)[0] for route in routes] for query in queries]
            large, small = (1000 * statistics.median(side) for side in zip(*pairs, strict=True))
            report(f"a page of {page_s} s: 30 channels / AP05", large, small, "ms", "at most 2")


def add_rows(store: Path, count: int) -> None:
    """Copies of the store's one night, without files, that need a person more or less."""
    from datetime import timedelta

    from apneaflow.service.store.opening import open_store
    from apneaflow.service.store.tables import nights

    with open_store(store).engine.begin() as connection:
        first = connection.execute(nights.select()).one()._asdict()
        copies = [
            first
            | {"id": f"{n:032x}", "name": f"night-{n}", "need": n % 16}
            | {"created_at": first["created_at"] - timedelta(hours=n)}
            for n in range(1, count)
        ]
        connection.execute(nights.insert(), copies)


def worklist(edf: Path) -> None:
    """Its first page, as the web app asks for it."""
    with serving(edf.parent, 1) as many, serving(edf.parent, 1) as few:
        for server, count in ((many, 10_000), (few, 100)):
            server.keep(files=edf)
            add_rows(Path(server.process.cwd(), "apneaflow-store"), count)
        route, turns = "/v1/nights?order=need&limit=50", range(20 if SMALL else 100)
        pairs = [[server.ask("GET", route)[0] for server in (many, few)] for _ in turns]
        assert json.loads(many.ask("GET", route)[1])["total"] == 10_000
    large, small = (1000 * statistics.median(side) for side in zip(*pairs, strict=True))
    report("the worklist at 10,000 nights / at 100", large, small, "ms", "at most 2")


PARTS = {
    part.__name__: part for part in (latency, throughput, memory, upload, editing, paging, worklist)
}


def main() -> None:
    cohort = Path(os.environ.get("APNEAFLOW_MIRROR", ""), "cohorts", "polygraphy")
    if not cohort.is_dir():
        print("Skipped: APNEAFLOW_MIRROR has no cohorts/polygraphy.")
        return
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # as the service has them
        os.environ[name] = "1"
    with tempfile.TemporaryDirectory() as folder:
        for file in cohort.glob("AP05*"):
            shutil.copyfile(file, Path(folder, file.name))
        for name in [each for each in sys.argv[1:] if each != "--small"] or PARTS:
            PARTS[name](Path(folder, "AP05.edf"))


if __name__ == "__main__":
    main()
