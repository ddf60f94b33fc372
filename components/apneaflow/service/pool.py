"""Worker processes that each run one job at a time, and are replaced when they die or hang."""

import asyncio
import heapq
import itertools
import logging
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from apneaflow.shared.errors import ApneaflowError

Result = TypeVar("Result")

_START_S = 300  # a first start may compile kernels

log = logging.getLogger(__name__)


class WorkerLostError(Exception):
    """The worker died or ran out of time, and has been replaced."""


class JobError(Exception):
    """A job failed in a way that was not foreseen. The text is `without_values` of its error."""


def without_values(error: BaseException) -> str:
    """Where an error arose. Its message is left out, since it may quote a file or a subject."""
    if isinstance(error, JobError):
        return str(error)
    return "".join([f"{type(error).__name__}\n", *traceback.format_tb(error.__traceback__)])


class Pool:
    def __init__(self, count: int, timeout_s: float, warm_up: Callable[[], object]) -> None:
        self.workers = [_Worker(warm_up) for _ in range(count)]
        self.lost = 0
        self._timeout_s, self._idle = timeout_s, list(self.workers)
        self._waiting: list[tuple[bool, int, asyncio.Future[_Worker]]] = []
        self._turns, self._threads = itertools.count(), ThreadPoolExecutor(count)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @property
    def busy(self) -> int:
        return len(self.workers) - len(self._idle)

    async def run(
        self, job: Callable[[], Result], *, background: bool = False, affinity: object = None
    ) -> Result:
        """Run a picklable job in a worker. An `ApneaflowError` of the job is raised here.

        A `background` job waits for all others. A job goes to the worker that last had its
        `affinity`, if that one is idle, and may find there what an earlier job cached.
        """
        worker = await self._take(background, affinity)
        worker.affinity = affinity
        loop = asyncio.get_running_loop()
        call = loop.run_in_executor(self._threads, worker.call, job, self._timeout_s)
        call.add_done_callback(lambda _: self._hand_on(worker))  # also if our caller is cancelled
        try:
            result: Result = await asyncio.shield(call)
        except WorkerLostError as error:
            self.lost += 1
            log.warning("%s", error)
            raise
        return result

    def close(self) -> None:
        for worker in self.workers:
            worker.close()
        self._threads.shutdown()

    async def _take(self, background: bool, affinity: object) -> "_Worker":
        if self._idle:
            worker = min(self._idle, key=lambda w: (w.affinity != affinity, w.affinity is not None))
            self._idle.remove(worker)
            return worker
        turn = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiting, (background, next(self._turns), turn))
        try:
            given: _Worker = await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self._hand_on(turn.result())
            raise
        return given

    def _hand_on(self, worker: "_Worker") -> None:
        while self._waiting:
            if not (turn := heapq.heappop(self._waiting)[-1]).cancelled():
                return turn.set_result(worker)
        return self._idle.append(worker)


class _Worker:
    def __init__(self, warm_up: Callable[[], object]) -> None:
        self.affinity: object = None
        self._warm_up, self._closed, self._is_ready = warm_up, False, False
        self._start()

    def call(self, job: Callable[[], Any], timeout_s: float) -> Any:
        if not self.process.is_alive():  # it died while idle, which need cost no request
            self._replace()
        try:
            if not self._is_ready:
                self._is_ready = self._receive(_START_S)
            self._pipe.send(job)
            succeeded, value = self._receive(timeout_s)
        except (EOFError, OSError) as error:
            self._replace()
            if isinstance(error, TimeoutError):
                raise WorkerLostError(f"Scoring took longer than {timeout_s:g} s.") from None
            raise WorkerLostError("The worker process died, perhaps for lack of memory.") from None
        if not succeeded:
            raise value
        return value

    def close(self) -> None:
        self._closed = True
        self.process.kill()
        self.process.join()

    def _receive(self, timeout_s: float) -> Any:
        if not self._pipe.poll(timeout_s):
            raise TimeoutError
        return self._pipe.recv()

    def _replace(self) -> None:
        self.process.kill()
        self.process.join()
        self._pipe.close()
        if not self._closed:
            self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would inherit sockets and locks
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_work, args=(theirs, self._warm_up), daemon=True)
        self.process.start()
        self._is_ready = False
        theirs.close()


def _work(pipe: Connection, warm_up: Callable[[], object]) -> None:
    # Ctrl-C reaches the whole process group, and the server lets running jobs finish.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_server, daemon=True).start()
    with suppress(Exception):  # the first job will meet the same fault, and report it
        warm_up()
    with suppress(EOFError, OSError):
        pipe.send(True)
        while True:
            pipe.send(_answer(pipe.recv()))


def _answer(job: Callable[[], object]) -> tuple[bool, object]:
    try:
        return True, job()
    except ApneaflowError as error:
        return False, error
    except Exception as error:
        return False, JobError(without_values(error))


def _end_with_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(1)
