"""Where nights and folds are run, and how long work reports on itself."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

# What is being worked on, how much of it is done, and its total if that is known.
Progress = Callable[[str, int, int | None], None]


def silent(what: str, done: int, total: int | None) -> None:
    """The default: report nothing."""


Result = TypeVar("Result")


class Workers(Protocol):
    @property
    def count(self) -> int:
        """How many cores the jobs that run side by side may share out among them."""

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        """The results of picklable jobs, in their order."""


@dataclass(frozen=True)
class LocalWorkers:
    """Processes on this machine. Their libraries' thread pools share the cores between them."""

    count: int

    def run(self, jobs: Sequence[Callable[[], Result]]) -> Iterator[Result]:
        if self.count == 1 or len(jobs) <= 1:
            return (job() for job in jobs)
        from joblib import Parallel, delayed

        pool = Parallel(
            n_jobs=self.count,
            return_as="generator",
            max_nbytes=None,
            initializer=_end_with,
            initargs=(os.getpid(),),
        )
        results: Iterator[Result] = pool(delayed(job)() for job in jobs)
        return results


def _end_with(parent: int) -> None:
    """The workers of a killed run must not go on writing beside the next run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def end_idle_workers() -> None:
    """They wait five minutes for more jobs, and a process of `multiprocessing` waits for them."""
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def local_workers(count: int | None = None) -> LocalWorkers:
    """By default one worker for each core that this process may use."""
    if count is None:
        from joblib import cpu_count

        count = cpu_count()
    return LocalWorkers(count)
