"""The by-subject result that belongs beside a `pooled` one, or the command that gives it.

It comes from another experiment, which DVC cannot see. So it is stored in the fingerprint of the
report, and the report goes stale when it changes.
"""

import json
import shlex
from itertools import count
from typing import Any

from apneaflow.pipeline.params import Experiment, ExperimentParams, WorkspaceParams, resolve
from apneaflow.shared.files import read_json
from apneaflow.shared.workspace import Workspace
from apneaflow.tune.dotted import dotted

_FIGURES = ("accuracy", "majority_accuracy", "kappa", "mcc", "auc")
_CONTEXT = ("cohorts", "people", "windows", "quick")


def leak_check(workspace: Workspace, experiment: Experiment) -> dict[str, Any] | None:
    """None unless the protocol is `pooled`. Of several by-subject results, the most alike."""
    if experiment.own.protocol.name != "pooled":
        return None
    peers = _peers(experiment)
    results = [found for peer in peers if (found := _result(workspace, experiment, peer))]
    by_subject = min(results, key=lambda found: len(found["differs_in"]), default=None)
    return {"by_person": by_subject, "command": _command(experiment, peers)}


def outdated_leak_checks(workspace: Workspace, shared: WorkspaceParams) -> list[str]:
    """A warning for each report that lacks the newest by-subject result."""
    warnings = []
    for name, own in shared.experiments.items():
        path = workspace.work(name) / "fingerprints" / "drift-report.json"
        if own.protocol.name == "pooled" and path.is_file():
            shown = read_json(path).get("leak_check") or {}
            now = leak_check(workspace, resolve(name, own, shared)) or {}
            if shown.get("by_person") != now["by_person"]:
                warnings.append(
                    f"The leak check in the report of {name} is out of date: {_run(own, name)}"
                )
    return warnings


def _peers(experiment: Experiment) -> list[Experiment]:
    own, shared = experiment.own, experiment.shared
    alike = [
        resolve(name, other.model_copy(update={"quick": own.quick}), shared)
        for name, other in sorted(shared.experiments.items())
        if (other.protocol.name, other.method) == ("subjects", own.method)
        and other.protocol.shuffle == own.protocol.shuffle
        and set(other.cohorts) == set(own.cohorts)
    ]
    return [each for each in alike if each.windows.target == experiment.windows.target]


def _result(
    workspace: Workspace, experiment: Experiment, peer: Experiment
) -> dict[str, Any] | None:
    """As the peer last ran, which may have been before params.yaml changed."""
    try:
        metrics = read_json(workspace.reports(peer.name) / "metrics.json")
        parameters = read_json(workspace.model(peer.name) / "manifest.json")["parameters"]
    except (OSError, ValueError):
        return None
    own = experiment.own
    wanted = ["subjects", own.method, experiment.windows.target, own.protocol.shuffle]
    if [metrics.get(key) for key in ("protocol", "method", "target", "shuffled")] != wanted:
        return None
    ours = _settings(experiment) | {"quick": own.quick, "recordings": own.recordings}
    theirs = dotted(parameters) | {"quick": metrics["quick"], "recordings": peer.own.recordings}
    return {
        "experiment": peer.name,
        **{key: metrics[key] for key in (*_CONTEXT, *_FIGURES)},
        "intervals": {key: metrics["intervals"][key] for key in _FIGURES},
        "differs_in": [key for key, value in ours.items() if theirs.get(key) != value],
    }


def _command(experiment: Experiment, peers: list[Experiment]) -> str:
    own, shared = experiment.own, experiment.shared
    for peer in peers:
        if _changes(peer, experiment) == {}:
            return _run(own, peer.name, experiment.name)
    # Defining an experiment replaces any of the same name.
    names = (f"{experiment.name[:64]}-subjects{number or ''}" for number in count())
    name = next(each for each in names if each not in shared.experiments)
    bare = ExperimentParams(cohorts=own.cohorts, method=own.method, quick=own.quick)
    words = [name, *(word for cohort in own.cohorts for word in ("--cohort", cohort))]
    words += ["--method", own.method]
    for key, value in _changes(resolve(name, bare, shared), experiment).items():
        words += ["--set", f"{key}={json.dumps(value)}"]
    return f"{_run(own, *words)} && {_run(own, experiment.name)}"


def _changes(start: Experiment, wanted: Experiment) -> dict[str, Any]:
    """What `start` must be set to, for it to differ from `wanted` in the protocol alone."""
    before, after = (
        _settings(each) | dotted(each.own.model_dump(mode="json", include={"recordings", "read"}))
        for each in (start, wanted)
    )
    return {key: value for key, value in after.items() if before.get(key) != value}


def _settings(experiment: Experiment) -> dict[str, Any]:
    sections = ("windows", "features", "model")
    values = {name: getattr(experiment, name).model_dump(mode="json") for name in sections}
    own = experiment.own
    return dotted(values) | {"seed": own.seed, "protocol.shuffle": own.protocol.shuffle}


def _run(own: ExperimentParams, *words: str) -> str:
    return shlex.join(["apneaflow", "run", *words, *["--quick"] * own.quick])
