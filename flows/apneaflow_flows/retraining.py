"""One pass of retraining: acquire, validate, look for drift, train what changed, gate, release."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from apneaflow.pipeline.context import Context
from apneaflow.pipeline.listing import located, read_listing
from apneaflow.pipeline.monitoring import find_drift
from apneaflow.release.store import Releases
from apneaflow.reports.drift import drift_lines, drift_page
from apneaflow.scoring.saved_model import SavedModel
from apneaflow.shared.cohort import Cohort
from apneaflow.shared.errors import ApneaflowError, InputError, RefusedError
from apneaflow.shared.files import write_text
from apneaflow.shared.workspace import Workspace
from apneaflow_flows.artifacts import publish
from apneaflow_flows.cli.watcher import TerminalWatcher
from apneaflow_flows.cluster import open_workers
from apneaflow_flows.dvc_bridge import Pipeline, open_pipeline
from apneaflow_flows.releasing import Outcome, release
from apneaflow_flows.request import Request
from apneaflow_flows.runner import prepare
from apneaflow_flows.stage_tasks import StageTasks, Work

FLOW_NAME = "apneaflow-retrain"
Result = TypeVar("Result")


@dataclass(frozen=True)
class Retrained:
    experiment: str
    ran: list[str]
    outcome: Outcome | None  # None where its model has been released before

    @property
    def refused(self) -> bool:
        return self.outcome is not None and not self.outcome.verdict.passed


@flow(name=FLOW_NAME, persist_result=False)
def scheduled_retraining(
    workspace: str,
    experiments: list[str],
    retry_delays_s: list[float],
    jobs: int | None = None,
    cluster: str | None = None,
) -> None:
    """Retrain what has changed, and release it if it passes the gate. A refusal fails the run."""
    place = Workspace(Path(workspace))
    with TerminalWatcher() as watcher:
        try:
            with open_workers(place, jobs, cluster) as workers:
                results = _retrain(StageTasks(place, workers, watcher, retry_delays_s), experiments)
        except ApneaflowError as error:
            watcher.tell(f"Error: {error}")
            raise
    if refused := [each.experiment for each in results if each.refused]:
        raise RefusedError(f"The gate refused {', '.join(refused)}.")


def retrain_now(tasks: StageTasks, experiments: Sequence[str]) -> list[Retrained]:
    return flow(name=FLOW_NAME, persist_result=False)(lambda: _retrain(tasks, experiments))()


def _retrain(tasks: StageTasks, experiments: Sequence[str]) -> list[Retrained]:
    with open_pipeline(tasks.workspace) as pipeline:
        works = prepare(pipeline, tasks.workspace, Request(experiments), tasks.watcher.tell)
        return [_retrain_one(pipeline, tasks, work) for work in works]


def _retrain_one(pipeline: Pipeline, tasks: StageTasks, work: Work) -> Retrained:
    name, context = work.experiment.name, tasks.context(work.experiment)
    releases = Releases(tasks.workspace.releases / name)

    def as_task(
        step: str, call: Callable[[], Result], lines: Callable[[Result], list[str]]
    ) -> Result:
        @task(name=step, task_run_name=f"{step}@{name}", cache_policy=NO_CACHE)
        def run() -> Result:
            tasks.watcher.started(f"{step}@{name}")
            result = call()
            told = lines(result)
            get_run_logger().info(" ".join(told))
            publish(step, name, "\n\n".join(told))
            tasks.watcher.tell(f"{step}@{name}: " + "\n  ".join(told))
            return result

        return run()

    ran = tasks.run_stale(work, only=("acquire", "validate"))
    if f"acquire@{name}" in ran and (current := releases.current) is not None:
        as_task(
            "drift", lambda: _look_for_drift(context, SavedModel(releases.folder(current))), list
        )
    ran += tasks.run_stale(work)
    # A model that was rolled back must not come back by itself.
    if (version := releases.version_of(context.model)) in releases.versions:
        tasks.watcher.tell(f"{name}: nothing new to release; its model is {name}@{version}.")
        return Retrained(name, ran, None)
    outcome = as_task("gate", lambda: release(pipeline, context, releases), Outcome.lines)
    return Retrained(name, ran, outcome)


def _look_for_drift(context: Context, model: SavedModel) -> list[str]:
    """Drift is a reason to retrain, so it is reported and stops nothing."""
    experiment, listing = context.experiment, read_listing(context)
    folders = listing.folders(context)
    nights = tuple(located(each.night, folders[each.source]) for each in listing.nights)
    try:
        finding = find_drift(
            model,
            Cohort(experiment.name, nights),
            workspace=context.workspace,
            options=experiment.own.read,
            params=experiment.shared.drift,
            workers=context.workers,
        )
    except InputError as error:
        return [f"Drift could not be measured: {error}"]
    write_text(context.reports / "new-nights.html", drift_page(finding))
    return drift_lines(finding)
