"""A Prefect server for one run: the user's own where one is configured, else one on loopback."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from apneaflow.shared.errors import InputError
from apneaflow.shared.files import remove

_START_TIMEOUT_S = 180


@contextmanager
def prefect_api(home: Path, ui_port: int | None = None) -> Iterator[None]:
    """A server of our own keeps its database and its log in `home`."""
    from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, temporary_settings

    if PREFECT_API_URL.value():
        _require_answer(PREFECT_API_URL.value())
        yield
        return
    with (
        temporary_server(home, ui_port) as address,
        temporary_settings(
            {PREFECT_API_URL: address, PREFECT_UI_URL: address.removesuffix("/api")}
        ),
    ):
        try:
            yield
        finally:
            send_remaining_records()


def _require_answer(address: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            raise InputError(
                f"The Prefect server at {address} does not answer. Start it, or unset "
                "PREFECT_API_URL to use a temporary one."
            )


def send_remaining_records() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


@contextmanager
def temporary_server(home: Path, ui_port: int | None = None) -> Iterator[str]:
    """Prefect's own temporary server prints to the terminal, and outlives a killed run.

    With `ui_port` (0 for any) it is a full server, with the UI and the scheduler.
    """
    port = _free_port(ui_port or 0)
    address, started_before = f"http://127.0.0.1:{port}/api", home / "started"
    if not started_before.exists():  # a first start that was cut off leaves half a database
        remove(home)
    home.mkdir(parents=True, exist_ok=True)
    settings = {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",  # none is used
        "PREFECT_UI_API_URL": "/api",
        "PREFECT_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # By default any web page that the user opens could call the server, and so run code.
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address.removesuffix("/api"),
    }
    with (
        (home / "server.log").open("wb") as log,
        subprocess.Popen(
            [sys.executable, "-m", __name__, str(port), "bare" if ui_port is None else "full"],
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C must leave it up to record the interruption
        ) as server,
    ):
        try:
            _wait_until_listening(server, port, home)
            started_before.touch()
            yield address
        finally:
            server.kill()


def _free_port(wanted: int) -> int:
    try:
        with socket.create_server(("127.0.0.1", wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise InputError(
            f"Port {wanted} is taken. Give another with --port, or, if that is your Prefect "
            f"server, set PREFECT_API_URL=http://127.0.0.1:{wanted}/api."
        ) from error


def _wait_until_listening(server: subprocess.Popen[bytes], port: int, home: Path) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
            return
        time.sleep(0.1)
    raise InputError(
        f"Prefect's temporary server did not start: see {home / 'server.log'}. "
        "That folder is safe to delete."
    )


def _serve(port: int, *, full: bool) -> None:
    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.run(create_app(ephemeral=not full), host="127.0.0.1", port=port, log_level="warning")


if __name__ == "__main__":
    _serve(int(sys.argv[1]), full=sys.argv[2] == "full")
