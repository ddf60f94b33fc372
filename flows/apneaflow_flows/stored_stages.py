"""An experiment's stored stages, for the commands that read them outside the pipeline.

Each holds DVC's lock while its block runs, so that no run replaces what is being read.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.fingerprints import changed_fingerprints, write_fingerprints
from apneaflow.pipeline.params import Experiment
from apneaflow.pipeline.params_file import ParamsFile
from apneaflow.shared.errors import InputError
from apneaflow_flows.dvc_bridge import Pipeline, Stage, open_pipeline
from apneaflow_flows.runner import FINGERPRINT, Watcher, run_step


@contextmanager
def featurized(context: Context, params: ParamsFile, watcher: Watcher) -> Iterator[None]:
    """Saves `params`, and brings the stages up to featurize up to date."""
    with open_pipeline(context.workspace) as pipeline:
        changed = changed_fingerprints(context.workspace, context.experiment)
        params.save()
        write_fingerprints(changed)
        for stage in _stages_up_to("featurize", pipeline, context.experiment):
            if stage.step == FINGERPRINT:
                if not stage.is_recorded():
                    stage.record()
            elif stage.is_stale():
                started = time.monotonic()
                watcher.started(stage.address)
                watcher.finished(stage.address, _run(stage, context), time.monotonic() - started)
        yield


@contextmanager
def trained(context: Context) -> Iterator[None]:
    """Refuses unless the saved model is up to date. Nothing is changed."""
    experiment = context.experiment
    run = f"apneaflow run {experiment.name}{' --quick' * experiment.own.quick}"
    if not context.model.is_dir():
        raise InputError(f"'{experiment.name}' has no model yet: {run}")
    with open_pipeline(context.workspace) as pipeline:
        changed = {path.stem for path in changed_fingerprints(context.workspace, experiment)}
        for stage in _stages_up_to("train", pipeline, experiment):
            if stage.step != FINGERPRINT and (stage.step in changed or stage.is_stale()):
                raise InputError(f"The model is out of date, from {stage.address} on: {run}")
        yield


def _stages_up_to(step: str, pipeline: Pipeline, experiment: Experiment) -> list[Stage]:
    stages = pipeline.stages_of(experiment.name)
    return stages[: [stage.step for stage in stages].index(step) + 1]


def _run(stage: Stage, context: Context) -> Done:
    if stage.step is None:
        stage.reproduce()
        return Done("run by DVC")
    done = run_step(stage.step, context)
    stage.record()
    return done
