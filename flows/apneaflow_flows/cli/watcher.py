"""Progress in the terminal: a bar while work goes on, a line when a stage has ended."""

import sys
from typing import TYPE_CHECKING, Self

from apneaflow_flows.cli.output import say, warn

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from apneaflow.pipeline.context import Done


class TerminalWatcher:
    def __init__(self) -> None:
        self._stage = ""
        self._bar: tuple[Progress, TaskID] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._hide_bar()

    def tell(self, message: str) -> None:
        self._hide_bar()
        say(message)

    def started(self, stage: str) -> None:
        self._stage = stage
        self.progress("", 0, None)

    def progress(self, what: str, done: int, total: int | None) -> None:
        if sys.stderr.isatty():
            self._bar = self._bar or _new_bar()
            bar, task = self._bar
            bar.reset(task, description=f"{self._stage} {what}".strip(), completed=done)
            bar.tasks[0].total = total or None

    def finished(self, stage: str, done: "Done", seconds: float) -> None:
        self.tell(f"{stage}: {done.summary} [{seconds:.0f} s]")
        warn(done.warnings)

    def _hide_bar(self) -> None:
        if self._bar:
            self._bar[0].stop()
            self._bar = None


def _new_bar() -> "tuple[Progress, TaskID]":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.start()
    return bar, bar.add_task("", total=None)
