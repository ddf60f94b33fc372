"""What a call of `run` asks for, and which experiments that comes to."""

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from apneaflow.acquire.builtin import BUILT_IN, find_obstacle
from apneaflow.pipeline.listing import sources_of
from apneaflow.pipeline.params import DEMO, Experiment, pick
from apneaflow.pipeline.params_file import STARTERS, ParamsFile
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.workspace import Workspace
from apneaflow_flows.versioning.lineage import graph_with_recordings


@dataclass(frozen=True)
class Request:
    experiments: Sequence[str] = ()
    cohorts: Sequence[str] = ()
    method: str | None = None
    protocol: str | None = None
    assignments: Sequence[str] = ()
    quick: bool = False


def apply_request(
    workspace: Workspace, params: ParamsFile, request: Request, tell: Callable[[str], None]
) -> list[Experiment]:
    """Makes the request's edits to `params`, without saving them."""
    if request.cohorts or request.method or request.protocol:
        _define(workspace, params, request)
    names = list(dict.fromkeys(request.experiments)) or _defaults(workspace, params, tell)
    params.define_starters(names)
    known = [name for name in names if params.has(name)]
    for assignment in (f"quick={str(request.quick).lower()}", *request.assignments):
        params.set(assignment, known)
    experiments = params.parse()[1]
    if unknown := [name for name in names if name not in experiments]:
        hint = suggest(unknown[0], {*experiments, *STARTERS})
        raise InputError(f"params.yaml has no experiment '{unknown[0]}'. {hint}")
    chosen = pick(experiments, names)
    for experiment in chosen:
        experiment.require_extras()
    if graph := graph_with_recordings(workspace, chosen):
        params.save_along(workspace.root / "dvc.yaml", graph)
    return chosen


def releasable(workspace: Workspace, names: Sequence[str]) -> list[str]:
    """The experiments to retrain: those named, or else the default ones that can be released."""
    params = ParamsFile(workspace.params)
    shared, experiments = params.parse()
    chosen = _as_they_would_be(params, [*dict.fromkeys(names or shared.default or experiments)])
    unfit = [
        each.name
        for each in chosen
        if each.own.protocol.name != "subjects" or "simulated" in each.own.cohorts
    ]
    if (names and unfit) or len(unfit) == len(chosen):
        raise InputError(
            f"Nothing to release{' from ' * bool(unfit)}{', '.join(unfit)}: a release needs real "
            "data and the protocol 'subjects'."
        )
    return [each.name for each in chosen if each.name not in unfit]


def _as_they_would_be(params: ParamsFile, names: Sequence[str]) -> list[Experiment]:
    trial = copy.deepcopy(params)
    trial.define_starters(names)
    return pick(trial.parse()[1], names)


def _define(workspace: Workspace, params: ParamsFile, request: Request) -> None:
    if len(request.experiments) != 1 or not request.cohorts or not request.method:
        raise InputError(
            "To define an experiment, give one name, a cohort and a method: "
            "apneaflow run NAME --cohort C --method M [--protocol P]"
        )
    cohorts = [_from_workspace(workspace, cohort) for cohort in request.cohorts]
    params.define(request.experiments[0], cohorts, request.method, request.protocol or "subjects")


def _from_workspace(workspace: Workspace, cohort: str) -> str:
    """params.yaml holds paths from the workspace's root, wherever the command was given."""
    path = Path(cohort)
    if cohort in BUILT_IN or path.is_absolute() or not path.exists():
        return cohort
    return Path(os.path.relpath(path, workspace.root)).as_posix()


def _defaults(workspace: Workspace, params: ParamsFile, tell: Callable[[str], None]) -> list[str]:
    shared, experiments = params.parse()
    names = list(shared.default) or [name for name in experiments if name != DEMO] or [DEMO]
    wanted = {
        (cohort, experiment.method.needs)
        for experiment in _as_they_would_be(params, names)
        for cohort in experiment.own.cohorts
        if cohort in BUILT_IN and not (workspace.work(experiment.name) / "cohort" / cohort).is_dir()
    }
    for cohort, needs in sorted(wanted):
        if obstacle := find_obstacle(cohort, needs=needs, sources=sources_of(workspace)):
            if not obstacle.out_of_reach:
                raise obstacle.error()
            tell(
                f"{cohort} cannot be reached, so '{DEMO}' runs on simulated nights instead. "
                f"{obstacle.cause}"
            )
            return [DEMO]
    return names
