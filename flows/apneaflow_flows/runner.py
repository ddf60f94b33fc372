"""Bring experiments up to date: ask DVC what is stale, and run that in a Prefect flow."""

import importlib
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.fingerprints import (
    STEPS,
    changed_fingerprints,
    stage_module,
    write_fingerprints,
)
from apneaflow.pipeline.params import Experiment
from apneaflow.pipeline.params_file import ParamsFile
from apneaflow.pipeline.workspace import Workspace
from apneaflow.shared.workers import Workers
from apneaflow_flows.dvc_bridge import Stage, open_pipeline
from apneaflow_flows.prefect_server import prefect_api
from apneaflow_flows.request import Request, apply_request

FINGERPRINT = "fingerprint"


class Watcher(Protocol):
    def tell(self, message: str) -> None: ...

    def started(self, stage: str) -> None: ...

    def progress(self, what: str, done: int, total: int | None) -> None: ...

    def finished(self, stage: str, done: Done, seconds: float) -> None: ...


@dataclass(frozen=True)
class Work:
    experiment: Experiment
    stages: Sequence[Stage]


def run_step(step: str, context: Context) -> Done:
    """The same call serves the flow and `dvc repro`."""
    done: Done = importlib.import_module(stage_module(step)).run(context)
    return done


def plan_run(workspace: Workspace, request: Request, tell: Callable[[str], None]) -> list[str]:
    """The stages that may have to run. Nothing is changed."""
    params = ParamsFile(workspace.params)
    experiments = apply_request(workspace, params, request, tell)
    stored, stale = ParamsFile(workspace.params), []
    with open_pipeline(workspace) as pipeline:
        for experiment in experiments:
            changed = changed_fingerprints(workspace, experiment)
            if stored.has(experiment.name):
                stale += _may_run(pipeline.stages_of(experiment.name), changed)
            else:
                stale += [f"{step}@{experiment.name}" for step in STEPS]
    return stale


def run_request(
    workspace: Workspace, request: Request, workers: Workers, watcher: Watcher
) -> tuple[list[str], list[str]]:
    """Returns the experiments that were chosen, and the stages that ran."""
    with open_pipeline(workspace) as pipeline:
        params = ParamsFile(workspace.params)
        experiments = apply_request(workspace, params, request, watcher.tell)
        # This reads each cohort.csv, so a faulty one stops the run before anything is written.
        fingerprints = [changed_fingerprints(workspace, each) for each in experiments]
        params.save()
        works = []
        for experiment, changed in zip(experiments, fingerprints, strict=True):
            write_fingerprints(changed)
            stages = pipeline.stages_of(experiment.name)
            for stage in stages:
                if stage.step == FINGERPRINT and not stage.is_recorded():
                    stage.record()
            if _may_run(stages, ()):
                works.append(Work(experiment, stages))
        names = [experiment.name for experiment in experiments]
        if not works:
            return names, []
        watcher.started("Starting Prefect")
        with prefect_api(workspace.cache / "prefect"):
            return names, _run_flow(workspace, works, workers, watcher)


def _may_run(stages: Sequence[Stage], changed_files: Iterable[Path]) -> list[str]:
    """The stale stages and all that follow them, were `changed_files` written."""
    changed, stale = {str(path) for path in changed_files}, []
    for stage in stages:
        if stage.step != FINGERPRINT and (
            changed.intersection(stage.inputs)
            or any(address in stale for address in stage.upstream)
            or stage.is_stale()
        ):
            stale.append(stage.address)
    return stale


def _run_flow(
    workspace: Workspace, works: Sequence[Work], workers: Workers, watcher: Watcher
) -> list[str]:
    from prefect import flow, get_run_logger, task
    from prefect.cache_policies import NO_CACHE

    def run_as_task(stage: Stage, experiment: Experiment) -> None:
        # DVC decides what is stale, so Prefect's own cache stays off.
        @task(name=stage.step, task_run_name=stage.address, cache_policy=NO_CACHE)
        def run_stage() -> Done:
            if stage.step is None:
                stage.reproduce()
                return Done("run by DVC")
            done = run_step(stage.step, Context(workspace, experiment, workers, watcher.progress))
            stage.record()
            get_run_logger().info(done.summary)
            return done

        started = time.monotonic()
        watcher.started(stage.address)
        watcher.finished(stage.address, run_stage(), time.monotonic() - started)

    @flow(name="apneaflow", persist_result=False)
    def pipeline(experiments: list[str]) -> list[str]:
        ran = []
        for work in works:
            for stage in work.stages:
                # Asked only now: a stage that reran to the same output leaves the next one fresh.
                if stage.step != FINGERPRINT and stage.is_stale():
                    run_as_task(stage, work.experiment)
                    ran.append(stage.address)
        return ran

    return pipeline([work.experiment.name for work in works])
