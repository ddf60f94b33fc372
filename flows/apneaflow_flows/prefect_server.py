"""A Prefect server for one run: the user's own where one is configured, else one on loopback."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from apneaflow.shared.errors import InputError
from apneaflow.shared.files import remove
from apneaflow_flows.cli.output import say

_START_TIMEOUT_S = 180
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


@contextmanager
def prefect_api(
    home: Path, ui_port: int | None = None, tell: Callable[[str], None] = say
) -> Iterator[None]:
    """A server of our own keeps its database and its log in `home`."""
    from prefect.settings import PREFECT_API_URL, PREFECT_UI_URL, temporary_settings

    _keep_loopback_from_proxies()
    if conmetricd := PREFECT_API_URL.value():
        server = _described(conmetricd)
        _require_answer(server)
        tell(f"Prefect: using the server at {server}.")
        yield
        return
    tell("Prefect: using a server of its own, on this machine.")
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


def inside_a_flow() -> bool:
    from prefect.context import FlowRunContext, TaskRunContext

    return bool(FlowRunContext.get() or TaskRunContext.get())


def _keep_loopback_from_proxies() -> None:
    """Prefect's clients, also those of child processes, take proxies from the environment alone."""
    from urllib.request import getproxies

    proxies = getproxies()
    direct = proxies.pop("no", "")
    if not proxies or direct == "*":
        return
    for scheme, proxy in proxies.items():  # once no_proxy is set, macOS's own are no longer read
        os.environ.setdefault(f"{scheme}_proxy", proxy)
    hosts = dict.fromkeys(filter(None, [*direct.split(","), *_LOOPBACK]))
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)


def _described(address: str) -> str:
    source = "PREFECT_API_URL"
    if not os.environ.get(source):
        source = "your Prefect profile or settings: see `prefect config view`"
    return f"{re.sub(r'//[^/]*@', '//', address)} (from {source})"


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

    # Where an event loop runs, as in a notebook, these would return without waiting.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(APILogWorker.drain_all, timeout=10).result()
        thread.submit(EventsWorker.drain_all, timeout=10).result()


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
    database = f"sqlite+aiosqlite:///{home / 'prefect.db'}"
    settings = {
        "PREFECT_HOME": str(home),
        # Under both of its names, or it would migrate and fill the database of the user's server.
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": database,
        "PREFECT_API_DATABASE_CONNECTION_URL": database,
        # The catalog takes time to fill, and only the UI shows it.
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(ui_port is not None),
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
