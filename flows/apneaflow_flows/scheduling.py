"""Serve retraining as a Prefect deployment."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import psutil
from prefect import flow, get_client, runtime
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.states import Cancelled
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.workers import end_idle_workers
from apneaflow.shared.workspace import Workspace
from apneaflow_flows.cli.output import warn
from apneaflow_flows.cli.watcher import TerminalWatcher
from apneaflow_flows.cluster import open_workers
from apneaflow_flows.notifying import Notice, Notifier
from apneaflow_flows.prefect_server import prefect_api
from apneaflow_flows.privacy import original, withheld
from apneaflow_flows.retraining import FLOW_NAME, Retrained, retrain_all
from apneaflow_flows.stage_tasks import StageTasks
from apneaflow_flows.versioning.dvc_bridge import BusyError

# Runs inherit the targets. As parameters, Prefect would store and show them.
_NOTIFY = "APNEAFLOW_NOTIFY"


def _notifier(workspace: Workspace) -> Notifier:
    notifier = Notifier(os.environ.get(_NOTIFY, "").split(), workspace, repeats=False)
    try:
        notifier.load_blocks()
    except InputError as error:  # it was there at the start, and its loss must stop no release
        warn([str(error)])
    return notifier


def _tell_of_crash(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """Called in the schedule's own process, as that of the run is gone."""
    notice = Notice("failure", "The run's process was ended. It may have run out of memory.")
    warn([notice.text])
    _notifier(Workspace(Path(flow_run.parameters["workspace"]))).send([notice])


@flow(name=FLOW_NAME, persist_result=False, on_crashed=[_tell_of_crash])
def scheduled_retraining(
    workspace: str,
    experiments: list[str],
    retry_delays_s: list[float],
    jobs: int | None = None,
    cluster: str | None = None,
    release_as: str | None = None,
) -> None:
    """Retrain what has changed, and release it if it passes the gate. A refusal fails the run."""
    _end_with_schedule()
    place = Workspace(Path(workspace))
    notifier = _notifier(place)
    with withheld(), notifier.of_errors(), TerminalWatcher() as watcher:
        try:
            _skip_overdue_runs()
            with open_workers(place, jobs, cluster) as workers:
                tasks = StageTasks(place, workers, watcher, retry_delays_s)
                results = _retrain_when_free(tasks, experiments, release_as)
        except Exception as error:
            watcher.tell(f"Error: {original(error)}")
            raise
        finally:
            end_idle_workers()
    notifier.of_results(results)
    if refused := [each.experiment for each in results if each.refused]:
        raise RefusedError(f"The gate refused {', '.join(refused)}.")


def _end_with_schedule() -> None:
    """A run that outlived a killed schedule would hold the lock, and release unseen."""

    def watch(schedule: BaseProcess) -> None:
        schedule.join()
        for child in psutil.Process().children(recursive=True):
            # The trackers end by themselves, once they have freed the workers' semaphores.
            with suppress(psutil.Error):
                if "resource_tracker" not in " ".join(child.cmdline()):
                    child.kill()
        os._exit(1)

    if schedule := multiprocessing.parent_process():
        threading.Thread(target=watch, args=(schedule,), daemon=True).start()


def _skip_overdue_runs() -> None:
    """This pass does all that they would. Runs that somebody asked for are left."""
    if (deployment := runtime.deployment.id) is None:
        return
    overdue = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": [deployment]},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "tags": {"all_": ["auto-scheduled"]},
            "expected_start_time": {"before_": datetime.now(UTC)},
        }
    )
    with get_client(sync_client=True) as client:
        while runs := client.read_flow_runs(flow_run_filter=overdue):
            for run in runs:
                skipped: State = Cancelled(name="Skipped", message="Another run did its work.")
                client.set_flow_run_state(run.id, skipped, force=True)


def _retrain_when_free(
    tasks: StageTasks, experiments: Sequence[str], release_as: str | None
) -> list[Retrained]:
    for delay in tasks.retry_delays_s:
        try:
            return retrain_all(tasks, experiments, release_as)
        except Exception as error:
            if not isinstance(original(error), BusyError):
                raise
        tasks.watcher.tell(f"The workspace is in use. Trying again in {delay:g} s.")
        time.sleep(delay)
    return retrain_all(tasks, experiments, release_as)


def cron_schedule(cron: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=cron, timezone=timezone)
    except ValidationError as error:
        if error.errors()[0]["loc"][0] == "cron":
            raise InputError(
                f"'{cron}' is no cron schedule. '0 3 * * *' is every day at 3:00."
            ) from error
        raise InputError(f"'{timezone}' is no time zone, such as Europe/Dublin.") from error


def serve_retraining(
    workspace: Workspace,
    experiments: Sequence[str],
    schedule: CronSchedule,
    *,
    port: int,
    options: dict[str, Any],
    tell: Callable[[str], None],
    notify: Sequence[str] = (),
) -> None:
    """Until it is interrupted. `options` are further parameters of the flow."""
    # Two workspaces on one server must not take each other's runs.
    name = "-".join([*experiments, value_digest(str(workspace.root))[:6]])
    notifier = Notifier(notify, workspace)
    os.environ[_NOTIFY] = " ".join(notify)
    with prefect_api(workspace.cache / "prefect-schedule", ui_port=port):
        notifier.load_blocks()  # a wrong name shows now, not at night
        tell(
            f"Serving {FLOW_NAME}/{name} at '{schedule.cron}' ({schedule.timezone}). "
            f"Ctrl-C stops it.\nPrefect's UI: {get_current_settings().ui_url}"
        )
        scheduled_retraining.serve(
            name=name,
            schedules=[schedule],
            parameters={"workspace": str(workspace.root), "experiments": experiments, **options},
            limit=1,  # a run that is due waits for the one before
            entrypoint_type=EntrypointType.MODULE_PATH,
            print_starting_message=False,
        )
