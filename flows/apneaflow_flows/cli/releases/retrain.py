"""retrain, and schedule, which does the same again and again."""

from pathlib import Path
from typing import Annotated, Any

import typer

from apneaflow_flows.cli.options import AsJson, Cluster, Jobs
from apneaflow_flows.cli.output import print_json, say

Releasable = Annotated[
    list[str] | None,
    typer.Argument(metavar="[EXPERIMENT]...", help="By default, those of `default` by subject."),
]
ReleaseAs = Annotated[
    str | None,
    typer.Option("--as", metavar="NAME", help="Compete for this name; by default its own."),
]
Notify = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TARGET",
        envvar="APNEAFLOW_NOTIFY",
        help="Tell this webhook URL or Prefect block (TYPE/NAME) of a failure, refusal or drift.",
    ),
]


def retrain(
    experiments: Releasable = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
    notify: Notify = None,
    release_as: ReleaseAs = None,
) -> None:
    """Look for drift, retrain what has changed, and release it if it passes the gate."""
    from apneaflow.shared.workspace import Workspace
    from apneaflow_flows.cli.watcher import TerminalWatcher
    from apneaflow_flows.cluster import open_workers
    from apneaflow_flows.notifying import Notifier
    from apneaflow_flows.prefect_server import prefect_api
    from apneaflow_flows.request import releasable
    from apneaflow_flows.retraining import retrain_now
    from apneaflow_flows.stage_tasks import StageTasks

    workspace = Workspace.around(Path.cwd())
    notifier = Notifier(notify or [], workspace)
    with notifier.of_errors():
        names = releasable(workspace, experiments or [])
        with prefect_api(workspace.cache / "prefect"):
            notifier.load_blocks()
            with open_workers(workspace, jobs, cluster) as workers, TerminalWatcher() as watcher:
                results = retrain_now(StageTasks(workspace, workers, watcher), names, release_as)
    notifier.of_results(results)
    if as_json:
        print_json(
            [
                {
                    "experiment": each.experiment,
                    "ran": each.ran,
                    "gate": each.outcome and each.outcome.to_dict(),
                }
                for each in results
            ]
        )
    raise typer.Exit(int(any(each.refused for each in results)))


def schedule(
    experiments: Releasable = None,
    cron: Annotated[str, typer.Option(metavar="SPEC", help="When to retrain.")] = "0 3 * * *",
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Of the schedule.")] = "UTC",
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, metavar="N", help="Of the server started where none is configured."
        ),
    ] = 4200,
    retries: Annotated[
        int,
        typer.Option(min=0, max=10, metavar="N", help="After a lock, or a failure that may pass."),
    ] = 2,
    retry_delay: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="The wait before each retry.")
    ] = 120,
    jobs: Jobs = None,
    cluster: Cluster = None,
    notify: Notify = None,
    release_as: ReleaseAs = None,
) -> None:
    """Serve `retrain` as a Prefect deployment on a cron schedule, until stopped."""
    from apneaflow.shared.workspace import Workspace
    from apneaflow_flows.cluster import open_workers
    from apneaflow_flows.request import releasable
    from apneaflow_flows.scheduling import cron_schedule, serve_retraining

    workspace = Workspace.around(Path.cwd())
    names, when = releasable(workspace, experiments or []), cron_schedule(cron, timezone)
    with open_workers(workspace, jobs, cluster):  # a wrong address shows now, not at night
        pass
    options: dict[str, Any] = {
        "jobs": jobs,
        "cluster": cluster,
        "retry_delays_s": [retry_delay] * retries,
    }
    options |= {"release_as": release_as}
    serve_retraining(
        workspace, names, when, port=port, options=options, tell=say, notify=notify or []
    )
