"""The flows, for notebooks and for a user's own flows."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import pandas as pd
from prefect import Flow

from apneaflow.pipeline.leak_check import outdated_leak_checks
from apneaflow.pipeline.params_file import ParamsFile
from apneaflow.shared.errors import RefusedError as RefusedError
from apneaflow.shared.files import read_json
from apneaflow.shared.workers import end_idle_workers
from apneaflow.shared.workspace import Workspace
from apneaflow_flows import releasing
from apneaflow_flows.cli.output import warn
from apneaflow_flows.cli.watcher import TerminalWatcher
from apneaflow_flows.cluster import open_workers
from apneaflow_flows.prefect_server import inside_a_flow, prefect_api
from apneaflow_flows.privacy import original, revealed, withheld
from apneaflow_flows.request import Request, releasable
from apneaflow_flows.retraining import FLOW_NAME, retrain_all
from apneaflow_flows.runner import RUN_FLOW_NAME, prepare, run_works
from apneaflow_flows.stage_tasks import StageTasks, Work
from apneaflow_flows.versioning.dvc_bridge import open_pipeline

P = ParamSpec("P")
R = TypeVar("R")


class WorkspaceFlow(Flow[P, R]):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        call: Callable[..., Any] = super().__call__
        if inside_a_flow():  # which would store an error's own text
            return call(*args, **kwargs)
        workspace = Workspace.around(Path(kwargs.get("workspace", ".")).expanduser())
        with prefect_api(workspace.cache / "prefect"), revealed():
            return call(*args, **kwargs)

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Prefect stores these, and a setting may list recordings."""
        if settings := parameters.get("settings"):
            parameters = parameters | {"settings": dict.fromkeys(settings, "<withheld>")}
        return super().serialize_parameters(parameters)

    def with_options(self, **options: Any) -> Flow[P, R]:
        changed = super().with_options(**options)
        changed.__class__ = type(self)  # Prefect makes a plain Flow
        return changed


def workspace_flow(name: str) -> Callable[[Callable[P, R]], Flow[P, R]]:
    # Prefect's validation would log every parameter when one is wrong.
    return lambda function: WorkspaceFlow(
        function, name=name, validate_parameters=False, persist_result=False, log_prints=False
    )


@dataclass(frozen=True)
class Verdict:
    """The gate's answer. `details` is what `apneaflow release --json` prints."""

    passed: bool
    released: bool
    version: int | None
    reasons: list[str] = field(repr=False)
    details: dict[str, Any] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Run:
    """An experiment that is up to date. `ran` lists the stages that had to run."""

    experiment: str
    ran: list[str]
    metrics: dict[str, Any] = field(repr=False)
    predictions: pd.DataFrame = field(repr=False)
    report: Path
    model: Path


@dataclass(frozen=True, eq=False)
class Retraining(Run):
    """`verdict` is None where the model has been released before."""

    drifted: bool
    verdict: Verdict | None


@workspace_flow(RUN_FLOW_NAME)
def run(
    experiment: str,
    *,
    workspace: str | Path = ".",
    cohort: str | Path | Sequence[str | Path] = (),
    method: str | None = None,
    protocol: str | None = None,
    settings: Mapping[str, Any] | None = None,
    quick: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
) -> Run:
    """Bring an experiment up to date. With `cohort` and `method`, first define it."""
    cohorts = [str(each) for each in ([cohort] if isinstance(cohort, str | Path) else cohort)]
    assignments = [f"{key}={_as_yaml(value)}" for key, value in (settings or {}).items()]
    request = Request([experiment], cohorts, method, protocol, assignments, quick)
    with _opened(workspace, jobs, cluster) as tasks, open_pipeline(tasks.workspace) as pipeline:
        place = tasks.workspace
        ran = run_works(tasks, prepare(pipeline, place, request, tasks.watcher.tell))
        warn(outdated_leak_checks(place, ParamsFile(place.params).parse()[0]))
        return Run(experiment, ran, **_results(place, experiment))


@workspace_flow(FLOW_NAME)
def retrain(
    experiment: str,
    *,
    workspace: str | Path = ".",
    jobs: int | None = None,
    cluster: str | None = None,
) -> Retraining:
    """Look for drift, retrain what has changed, and release it if it passes the gate."""
    with _opened(workspace, jobs, cluster) as tasks:
        (done,) = retrain_all(tasks, releasable(tasks.workspace, [experiment]))
        return Retraining(
            experiment,
            done.ran,
            **_results(tasks.workspace, experiment),
            drifted=done.drifted,
            verdict=_verdict(done.outcome) if done.outcome else None,
        )


@workspace_flow("apneaflow-release")
def release(
    experiment: str,
    *,
    workspace: str | Path = ".",
    name: str | None = None,
    dry_run: bool = False,
    jobs: int | None = None,
) -> Verdict:
    """Gate an experiment's model, and release it if it passes. A refusal raises nothing."""
    with _opened(workspace, jobs, None) as tasks, open_pipeline(tasks.workspace) as pipeline:
        chosen, releases = releasing.contest(tasks.workspace, experiment, name)
        context = tasks.context(chosen)

        def judge() -> releasing.Outcome:
            if dry_run:
                return releasing.Outcome(releasing.gate(pipeline, context, releases))
            return releasing.release(pipeline, context, releases)

        return _verdict(tasks.check("gate", Work(chosen, ()), judge, after=()))


@contextmanager
def _opened(start: str | Path, jobs: int | None, cluster: str | None) -> Iterator[StageTasks]:
    with withheld():
        try:
            workspace = Workspace.around(Path(start).expanduser())
            with open_workers(workspace, jobs, cluster) as workers, TerminalWatcher() as watcher:
                yield StageTasks(workspace, workers, watcher)
        except Exception as error:
            # Not printed: under a caller's `log_prints`, Prefect would store that.
            sys.stderr.write(f"Error: {original(error)}\n")
            raise
        finally:
            end_idle_workers()  # or a deployment's process would wait for them


def _as_yaml(value: Any) -> str:
    """A NumPy number or a path will do too."""
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def _results(workspace: Workspace, experiment: str) -> dict[str, Any]:
    reports = workspace.reports(experiment)
    ids = dict.fromkeys(("cohort", "recording", "subject"), str)  # such as 007, or NA
    return {
        "metrics": read_json(reports / "metrics.json"),
        "predictions": pd.read_csv(reports / "predictions.csv", converters=ids),
        "report": reports / "report.html",
        "model": workspace.model(experiment),
    }


def _verdict(outcome: releasing.Outcome) -> Verdict:
    verdict = outcome.verdict
    return Verdict(
        verdict.passed, outcome.is_new, outcome.version, [*verdict.reasons], outcome.to_dict()
    )
