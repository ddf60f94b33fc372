from pathlib import Path
from typing import Annotated

import typer

from apneaflow.shared.errors import require_extra
from apneaflow_flows.cli.options import AsJson, Cluster, Jobs, Metric
from apneaflow_flows.cli.output import print_json, show, warn

_TRIALS, _QUICK_TRIALS = 40, 10


def tune(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="One of params.yaml.")],
    trials: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help=f"Trials in all; {_TRIALS}, or {_QUICK_TRIALS} with --quick."
        ),
    ] = None,
    folds: Annotated[
        int,
        typer.Option(
            min=1, max=100, metavar="N", help="Inner folds by subject; 1 holds out a third once."
        ),
    ] = 3,
    metric: Metric = "auc",
    write: Annotated[
        bool, typer.Option("--write", help="Put the best hyperparameters in params.yaml.")
    ] = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="Tune the small, fast model of `run --quick`.")
    ] = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Search hyperparameters on training subjects. A stopped search resumes."""
    from dataclasses import asdict

    from apneaflow.pipeline.params_file import ParamsFile
    from apneaflow.pipeline.tuning import tune_experiment
    from apneaflow.reports.tuning import trial_line, tuning_cautions, tuning_lines
    from apneaflow.shared.files import write_json
    from apneaflow.shared.workspace import Workspace
    from apneaflow.tune.search import SearchSettings
    from apneaflow_flows.cli.watcher import TerminalWatcher
    from apneaflow_flows.cluster import open_workers
    from apneaflow_flows.request import Request
    from apneaflow_flows.versioning.stored_stages import featurized

    require_extra("deep", "optuna", needed_by="Tuning")
    trials = trials or (_QUICK_TRIALS if quick else _TRIALS)
    settings = SearchSettings(trials=trials, folds=folds, metric=metric)
    workspace = Workspace.around(Path.cwd())
    with (
        open_workers(workspace, jobs, cluster) as workers,
        TerminalWatcher() as watcher,
        featurized(workspace, Request([experiment], quick=quick), workers, watcher) as context,
    ):
        watcher.started(f"tune@{experiment}")
        tuning = tune_experiment(
            context, settings, lambda attempt: watcher.tell(trial_line(attempt, settings))
        )
    result = asdict(tuning) | {"cautions": tuning_cautions(tuning)}
    write_json(context.reports / "tune.json", result)
    if write and tuning.best:
        params = ParamsFile(workspace.params)  # it may have been edited during the search
        params.set_model(experiment, tuning.best.values)
        params.save()
    if as_json:
        print_json(result | {"written": bool(write and tuning.best)})
    else:
        written = f"Written to params.yaml. Next: apneaflow run {experiment}{' --quick' * quick}"
        unwritten = "Add --write to put them in params.yaml; nothing is fitted again."
        last = [written if write else unwritten] if tuning.best else []
        show("\n  ".join([*tuning_lines(tuning), *last]))
    warn(result["cautions"])
