"""The servers that files may come from, and which of them answer."""

import threading
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from apneaflow.acquire.download import download, named_faults, open_client, problem_of
from apneaflow.acquire.sources import (
    AbsentError,
    NoAnswerError,
    PassingError,
    Patience,
    SlowError,
    SourceError,
)
from apneaflow.shared.workers import Progress

if TYPE_CHECKING:
    import httpx

_HEAD_START_S = 0.7


class _Probe(threading.Thread):
    """Asks for a file's headers. A daemon, as no time-out covers a hanging name look-up."""

    def __init__(self, client: "httpx.Client", url: str, patience: Patience) -> None:
        super().__init__(daemon=True)
        self._client, self._url, self._patience = client, url, patience
        self._began, self._connected = time.monotonic(), False
        self._outcome: httpx.Response | SourceError | None = None
        self.start()

    def run(self) -> None:
        try:
            with named_faults(self._client):
                self._outcome = self._client.head(self._url, extensions={"trace": self._trace})
        except SourceError as problem:
            self._outcome = problem
        except (OSError, RuntimeError) as error:  # RuntimeError: the client was closed meanwhile
            self._outcome = NoAnswerError(f"does not answer ({error})")

    def _trace(self, event: str, details: Mapping[str, Any]) -> None:
        if event.endswith("send_request_headers.started"):
            self._connected |= details["request"].method == b"HEAD"  # not a proxy's CONNECT

    def reply(self) -> "httpx.Response":
        """A server that has taken the request is there, and is given longer."""
        self.join(max(0, self._began + self._patience.answer_s - time.monotonic()))
        if self._connected:
            self.join(max(0, self._began + self._patience.stall_s - time.monotonic()))
        outcome = self._outcome
        if not self._connected and (outcome is None or isinstance(outcome, SlowError)):
            raise NoAnswerError(f"does not answer within {self._patience.answer_s:g} s")
        if outcome is None:
            raise SlowError(self._patience.stall_s)
        if isinstance(outcome, SourceError):
            # A firewall may hang up on a proxy's tunnel without a word.
            hung_up = isinstance(outcome, PassingError) and not self._connected
            raise NoAnswerError(str(outcome)) if hung_up else outcome
        return outcome


class Servers:
    """No server is contacted before it is needed, and a failing one is waited for only once.

    Several threads may download at a time.
    """

    def __init__(self, addresses: Sequence[str], patience: Patience) -> None:
        self._addresses = tuple(address.rstrip("/") for address in addresses)
        self._patience = patience
        self._probes: dict[str, _Probe] = {}
        self._failed: dict[str, SourceError] = {}
        self._probing, self._stopped = threading.Lock(), threading.Event()

    @property
    def addresses(self) -> list[str]:
        """One that refused or spoiled a file comes last: it may still have what others lack."""
        return sorted(self._addresses, key=lambda address: address in self._failed)

    @cached_property
    def _client(self) -> "httpx.Client":
        return open_client(self._patience)

    def stop(self) -> None:
        """Downloads in other threads end at their next bytes or wait."""
        self._stopped.set()

    def close(self) -> None:
        if "_client" in vars(self):
            self._client.close()

    def download(
        self, address: str, relative: str, target: Path, sha256: str | None, progress: Progress
    ) -> None:
        self._require_answer(address, relative)
        try:
            download(
                self._client,
                f"{address}/{quote(relative)}",
                target,
                sha256=sha256,
                patience=self._patience,
                progress=progress,
                stopped=self._stopped,
            )
        except SourceError as problem:
            if not isinstance(problem, AbsentError):
                self._failed[address] = problem
            raise

    def require(self, address: str, relative: str) -> None:
        """Raises what a download would, without one."""
        self._require_answer(address, relative)
        reply = self._probe(address, relative).reply()
        # 405 and 501: the server is there, but does not tell without sending the file.
        if reply.status_code not in (200, 405, 501):
            raise problem_of(reply)

    def version(self, address: str, relative: str) -> str | None:
        """A text that changes when the file does, if the server offers one."""
        self._require_answer(address, relative)
        try:
            reply = self._probe(address, relative).reply()
        except SourceError:
            return None  # the download has attempts to spare
        stamp = reply.headers.get("ETag") or reply.headers.get("Last-Modified")
        if reply.status_code != 200 or not stamp:
            return None
        return f"{stamp} {reply.headers.get('Content-Length')}"

    def _require_answer(self, address: str, relative: str) -> None:
        if self._stopped.is_set():
            raise SourceError("was not asked")
        if isinstance(earlier := self._failed.get(address), PassingError):
            raise earlier  # it has had all its attempts
        with self._probing:
            if address not in self._probes:
                first = self._probes[address] = self._probe(address, relative)
                first.join(_HEAD_START_S)
                if first.is_alive():  # ask the others now, so that the waits do not add up
                    for other in set(self._addresses) - set(self._probes):
                        self._probes[other] = self._probe(other, relative)
        self._probes[address].reply()

    def _probe(self, address: str, relative: str) -> _Probe:
        return _Probe(self._client, f"{address}/{quote(relative)}", self._patience)
