"""One pass of retraining: acquire, validate, look for drift, train what changed, gate, release."""

from collections.abc import Sequence
from dataclasses import dataclass

from prefect import flow

from apneaflow.pipeline.context import Context
from apneaflow.pipeline.monitoring import check_new_nights
from apneaflow.release.store import Releases
from apneaflow.scoring.saved_model import SavedModel
from apneaflow_flows.privacy import revealed, withheld
from apneaflow_flows.releasing import Outcome, contest, gate, release
from apneaflow_flows.request import Request
from apneaflow_flows.runner import prepare
from apneaflow_flows.stage_tasks import StageTasks, Work
from apneaflow_flows.versioning.dvc_bridge import Pipeline, open_pipeline

FLOW_NAME = "apneaflow-retrain"


@dataclass(frozen=True)
class Retrained:
    experiment: str
    ran: list[str]
    outcome: Outcome | None  # None where its model has been released before
    drifted: bool = False  # the new nights differ from those of the model that was current

    @property
    def refused(self) -> bool:
        return self.outcome is not None and not self.outcome.verdict.passed


def retrain_now(
    tasks: StageTasks, experiments: Sequence[str], release_as: str | None = None
) -> list[Retrained]:
    @flow(name=FLOW_NAME, persist_result=False, log_prints=False)
    def retraining() -> list[Retrained]:
        with withheld():
            return retrain_all(tasks, experiments, release_as)

    with revealed():
        return retraining()


def retrain_all(
    tasks: StageTasks, experiments: Sequence[str], release_as: str | None = None
) -> list[Retrained]:
    """Each competes for its own name, unless `release_as` gives another."""
    with open_pipeline(tasks.workspace) as pipeline:
        works = prepare(pipeline, tasks.workspace, Request(experiments), tasks.watcher.tell)
        return [_retrain_one(pipeline, tasks, work, release_as) for work in works]


def _retrain_one(
    pipeline: Pipeline, tasks: StageTasks, work: Work, release_as: str | None
) -> Retrained:
    name, context = work.experiment.name, tasks.context(work.experiment)
    releases = contest(tasks.workspace, name, release_as)[1]

    ran = tasks.run_stale(work, only=("acquire", "validate"))
    # Drift is a reason to retrain, so it is reported and stops nothing.
    drifted = False
    if (current := releases.current) is not None:
        model = SavedModel(releases.folder(current))
        found = tasks.check("drift", work, lambda: check_new_nights(context, model), ["validate"])
        drifted = found.drifted
    ran += tasks.run_stale(work)
    # A model that was rolled back must not come back by itself.
    if (version := releases.version_of(context.model)) in releases.versions:
        tasks.watcher.tell(
            f"{name}: nothing new to release; its model is {releases.name}@{version}."
        )
        return Retrained(name, ran, None, drifted)
    after = ["drift", "evaluate", "drift-report"]
    outcome = tasks.check("gate", work, lambda: _gate(pipeline, context, releases), after)
    return Retrained(name, ran, outcome, drifted)


def _gate(pipeline: Pipeline, context: Context, releases: Releases) -> Outcome:
    if context.experiment.shared.release.automatic:
        return release(pipeline, context, releases)
    verdict = gate(pipeline, context, releases)
    return Outcome(verdict, awaits_approval=verdict.passed)
