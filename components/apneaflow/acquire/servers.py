"""The servers that files may come from, and which of them answer."""

import threading
import time
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from apneaflow.acquire.download import SourceError, download, open_client
from apneaflow.acquire.sources import Patience
from apneaflow.shared.progress import Progress

if TYPE_CHECKING:
    import httpx

_HEAD_START_S = 0.7


class NoAnswerError(SourceError):
    def __init__(self) -> None:
        super().__init__("does not answer")


def host_of(address: str) -> str:
    """For messages: without the password that an address may hold."""
    return address.split("/")[2].rpartition("@")[2]


class _Probe(threading.Thread):
    """Asks for a file's headers. A daemon, as no time-out covers a hanging name look-up."""

    def __init__(self, client: "httpx.Client", url: str, seconds: float) -> None:
        super().__init__(daemon=True)
        self._client, self._url, self._seconds = client, url, seconds
        self._deadline = time.monotonic() + seconds
        self._reply: httpx.Response | None = None
        self.start()

    def run(self) -> None:
        import httpx

        try:
            self._reply = self._client.head(self._url, timeout=self._seconds)
        except (httpx.HTTPError, httpx.InvalidURL, OSError, RuntimeError, UnicodeError):
            self._reply = None  # RuntimeError: the client was closed meanwhile

    def reply(self) -> "httpx.Response | None":
        self.join(max(0, self._deadline - time.monotonic()))
        return self._reply


class Servers:
    """No server is contacted before it is needed, and a silent one is waited for only once."""

    def __init__(self, addresses: Sequence[str], patience: Patience) -> None:
        self.addresses = tuple(address.rstrip("/") for address in addresses)
        self._patience = patience
        self._probes: dict[str, _Probe] = {}

    @cached_property
    def _client(self) -> "httpx.Client":
        return open_client(self._patience)

    def close(self) -> None:
        if "_client" in vars(self):
            self._client.close()

    def download(
        self, address: str, relative: str, target: Path, sha256: str | None, progress: Progress
    ) -> None:
        if not self._answers(address, relative):
            raise NoAnswerError
        url = f"{address}/{quote(relative)}"
        download(
            self._client, url, target, sha256=sha256, patience=self._patience, progress=progress
        )

    def any_has(self, relative: str) -> bool:
        replies = (self._head(address, relative) for address in self.addresses)
        # 405 and 501: the server is there, but does not tell without sending the file.
        return any(reply is not None and reply.status_code in (200, 405, 501) for reply in replies)

    def version(self, address: str, relative: str) -> str | None:
        """A text that changes when the file does, if the server offers one."""
        reply = self._head(address, relative)
        if reply is None or reply.status_code != 200:
            return None
        stamp = reply.headers.get("ETag") or reply.headers.get("Last-Modified")
        return f"{stamp} {reply.headers.get('Content-Length')}" if stamp else None

    def _head(self, address: str, relative: str) -> "httpx.Response | None":
        return self._probe(address, relative).reply() if self._answers(address, relative) else None

    def _answers(self, address: str, relative: str) -> bool:
        if address not in self._probes:
            first = self._probes[address] = self._probe(address, relative)
            first.join(_HEAD_START_S)
            if first.is_alive():  # ask the others now, so that the waits do not add up
                for other in set(self.addresses) - set(self._probes):
                    self._probes[other] = self._probe(other, relative)
        return self._probes[address].reply() is not None

    def _probe(self, address: str, relative: str) -> _Probe:
        return _Probe(self._client, f"{address}/{quote(relative)}", self._patience.answer_s)
