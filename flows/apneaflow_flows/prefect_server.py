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

_START_TIMEOUT_S = 180


@contextmanager
def prefect_api(home: Path) -> Iterator[None]:
    """A temporary server keeps its database and its log in `home`."""
    # Prefect's records still reach its server. Users get our own words for them.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if PREFECT_API_URL.value():
        _require_answer(PREFECT_API_URL.value())
        yield
        return
    with temporary_server(home) as address, temporary_settings({PREFECT_API_URL: address}):
        try:
            yield
        finally:
            _send_remaining_records()


def _require_answer(address: str) -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            raise InputError(
                f"The Prefect server at {address} does not answer. Start it, or unset "
                "PREFECT_API_URL to use a temporary one."
            )


def _send_remaining_records() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


@contextmanager
def temporary_server(home: Path) -> Iterator[str]:
    """Prefect's own temporary server prints to the terminal, and outlives a killed run."""
    home.mkdir(parents=True, exist_ok=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with (
        (home / "server.log").open("wb") as log,
        subprocess.Popen(
            [sys.executable, "-m", __name__, str(port)],
            env=os.environ | {"PREFECT_HOME": str(home)},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C must leave it up to record the interruption
        ) as server,
    ):
        try:
            _wait_until_listening(server, port, home)
            yield f"http://127.0.0.1:{port}/api"
        finally:
            server.kill()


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


def _serve(port: int) -> None:
    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.run(create_app(ephemeral=True), host="127.0.0.1", port=port, log_level="warning")


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
