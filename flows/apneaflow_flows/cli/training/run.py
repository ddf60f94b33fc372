"""run, and the hidden command by which dvc.yaml runs one stage."""

from pathlib import Path
from typing import Annotated

import typer

from apneaflow.shared.errors import InputError, suggest
from apneaflow_flows.cli.options import AsJson, Cluster, Jobs


def run(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[EXPERIMENT]...", help="By default, `default` of params.yaml."),
    ] = None,
    cohort: Annotated[
        list[str] | None,
        typer.Option(metavar="C", help="A built-in cohort or a cohort.csv; may be repeated."),
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="M", help="The method's name.")] = None,
    protocol: Annotated[
        str | None,
        typer.Option(metavar="P", help="subjects (the default), cohorts, official or pooled."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="First change this in params.yaml."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="A small, fast model that cannot be released.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would run, and change nothing.")
    ] = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Bring experiments up to date. With --cohort and --method, first define one."""
    from pathlib import Path

    from apneaflow.pipeline.leak_check import outdated_leak_checks
    from apneaflow.pipeline.params_file import ParamsFile
    from apneaflow.shared.workspace import Workspace
    from apneaflow_flows.cli.output import print_json, say, show, warn
    from apneaflow_flows.cli.training.results import describe, result_of
    from apneaflow_flows.cli.watcher import TerminalWatcher
    from apneaflow_flows.cluster import open_workers
    from apneaflow_flows.request import Request
    from apneaflow_flows.runner import plan_run, run_request

    workspace = Workspace.around(Path.cwd())
    request = Request(experiments or [], cohort or [], method, protocol, assignments or [], quick)
    if dry_run:
        stale = plan_run(workspace, request, say)
        if as_json:
            print_json({"would_run": stale})
        else:
            show("\n".join(["Would run:", *stale]) if stale else "Everything is up to date.")
        return
    with open_workers(workspace, jobs, cluster) as workers, TerminalWatcher() as watcher:
        names, ran = run_request(workspace, request, workers, watcher)
    warn(outdated_leak_checks(workspace, ParamsFile(workspace.params).parse()[0]))
    results = [result_of(workspace, name) for name in names]
    if as_json:
        print_json({"ran": ran, "experiments": results})
        return
    if not ran:
        say("Everything is up to date.")
    for result in results:
        show(f"\n{describe(result)}")


def stage(step: str, experiment: str) -> None:
    """Run one stage of one experiment. dvc.yaml calls this."""
    import time

    from apneaflow.pipeline.context import Context
    from apneaflow.pipeline.leak_check import outdated_leak_checks
    from apneaflow.pipeline.params import pick
    from apneaflow.pipeline.params_file import ParamsFile
    from apneaflow.pipeline.versions.fingerprints import (
        STEPS,
        changed_fingerprints,
        write_fingerprints,
    )
    from apneaflow.shared.workers import local_workers
    from apneaflow.shared.workspace import Workspace
    from apneaflow_flows.cli.output import warn
    from apneaflow_flows.cli.watcher import TerminalWatcher
    from apneaflow_flows.stage_tasks import FINGERPRINT, run_step

    if step not in (FINGERPRINT, *STEPS):
        raise InputError(f"Unknown stage '{step}'. {suggest(step, STEPS)}")
    workspace = Workspace.around(Path.cwd())
    params = ParamsFile(workspace.params)
    (chosen,) = pick(params.parse()[1], [experiment])
    if step == FINGERPRINT:
        write_fingerprints(changed_fingerprints(workspace, chosen))
        params.save()
        return
    chosen.require_extras()
    with TerminalWatcher() as watcher:
        started = time.monotonic()
        done = run_step(step, Context(workspace, chosen, local_workers(), watcher.progress))
        watcher.finished(f"{step}@{experiment}", done, time.monotonic() - started)
    if step == "evaluate":
        warn(outdated_leak_checks(workspace, chosen.shared))
