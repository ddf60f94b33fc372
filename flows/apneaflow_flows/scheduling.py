"""Serve retraining as a Prefect deployment."""

from collections.abc import Callable, Sequence
from typing import Any

from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType
from pydantic import ValidationError

from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError
from apneaflow.shared.workspace import Workspace
from apneaflow_flows.prefect_server import prefect_api
from apneaflow_flows.retraining import FLOW_NAME, scheduled_retraining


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
) -> None:
    """Until it is interrupted. `options` are further parameters of the flow."""
    # Two workspaces on one server must not take each other's runs.
    name = "-".join([*experiments, value_digest(str(workspace.root))[:6]])
    with prefect_api(workspace.cache / "prefect-schedule", ui_port=port):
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
