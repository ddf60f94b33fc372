"""What a stage is handed."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from apneaflow.shared.digest import file_digest
from apneaflow.shared.workers import Progress, Result, Workers, silent
from apneaflow.shared.workspace import Workspace

if TYPE_CHECKING:  # at run time it would make every stage's version depend on every section
    from apneaflow.pipeline.params import Experiment

_LOOK_EVERY_S = 0.5


@dataclass(frozen=True)
class Context:
    workspace: Workspace
    experiment: "Experiment"
    workers: Workers
    progress: Progress = silent

    @property
    def work(self) -> Path:
        return self.workspace.work(self.experiment.name)

    @property
    def model(self) -> Path:
        return self.workspace.model(self.experiment.name)

    @property
    def reports(self) -> Path:
        return self.workspace.reports(self.experiment.name)

    def fingerprint(self, stage: str) -> str:
        return file_digest(self.work / "fingerprints" / f"{stage}.json")

    def run(self, what: str, jobs: Sequence[Callable[[], Result]]) -> list[Result]:
        results: list[Result] = []
        self.progress(what, 0, len(jobs))
        for result in self.workers.run(jobs):
            results.append(result)
            self.progress(what, len(results), len(jobs))
        return results

    def run_watched(
        self, what: str, jobs: Sequence[Callable[[], Result]], jobs_done: Callable[[], float]
    ) -> list[Result]:
        """For long jobs. `jobs_done` counts parts of jobs too; progress is in hundredths of one."""
        ended = threading.Event()

        def report() -> None:
            self.progress(what, round(100 * jobs_done()), 100 * len(jobs))

        def watch() -> None:
            while not ended.wait(_LOOK_EVERY_S):
                report()

        report()
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            results = list(self.workers.run(jobs))
        finally:
            ended.set()
            watcher.join()
        report()
        return results


@dataclass(frozen=True)
class Done:
    """What a stage tells the user."""

    summary: str
    warnings: Sequence[str] = ()
