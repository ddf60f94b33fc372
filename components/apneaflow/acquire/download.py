"""One file over HTTP: time-outs, retries, resume, a checksum and an atomic rename."""

import re
import time
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from apneaflow.acquire.sources import Patience
from apneaflow.shared.digest import file_digest
from apneaflow.shared.progress import Progress, silent

if TYPE_CHECKING:
    import httpx

_PASSING_STATUSES = (408, 416, 429)  # besides 5xx


class SourceError(Exception):
    """One source did not give a file. The text says why, to follow the source's name."""


class AbsentError(SourceError):
    def __init__(self) -> None:
        super().__init__("does not have it")


class ChecksumError(SourceError):
    def __init__(self, found: str, expected: str) -> None:
        super().__init__(
            f"has it with a bad checksum (SHA-256 {found[:12]}..., expected {expected[:12]}...)"
        )


class _PassingError(SourceError):
    """Worth another attempt."""


def verify(path: Path, sha256: str | None) -> None:
    if sha256 and (found := file_digest(path)) != sha256:
        raise ChecksumError(found, sha256)


def exclusive(folder: Path) -> AbstractContextManager[object]:
    """Keeps two runs that download into `folder` from writing to the same partial file."""
    from filelock import FileLock

    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / ".lock")


def open_client(patience: Patience) -> "httpx.Client":
    import httpx

    return httpx.Client(
        timeout=httpx.Timeout(patience.stall_s, connect=patience.answer_s),
        follow_redirects=True,
        headers={"Accept-Encoding": "identity"},  # a range counts bytes as they are sent
    )


def download(
    client: "httpx.Client",
    url: str,
    target: Path,
    *,
    sha256: str | None,
    patience: Patience,
    progress: Progress = silent,
) -> None:
    """`target` appears whole or not at all. With a checksum, a later call resumes this one."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.partial")
    if sha256 is None:
        partial.unlink(missing_ok=True)  # nothing would show that the file has changed since
    failures, furthest = 0, _size(partial)
    while True:
        try:
            _receive(client, url, partial, target.name, progress)
            verify(partial, sha256)
        except (_PassingError, ChecksumError) as error:
            if isinstance(error, ChecksumError):
                partial.unlink()
            failures = 0 if _size(partial) > furthest else failures + 1
            furthest = max(furthest, _size(partial))
            if failures >= patience.attempts:
                raise
            time.sleep(patience.back_off_s * 2 ** (failures - 1) if failures else 0)
        else:
            partial.replace(target)
            return


def _receive(
    client: "httpx.Client", url: str, partial: Path, what: str, progress: Progress
) -> None:
    import httpx

    held = _size(partial)
    try:
        with client.stream(
            "GET", url, headers={"Range": f"bytes={held}-"} if held else {}
        ) as reply:
            done, total = _extent(reply, partial)
            with partial.open("ab" if done else "wb") as file:
                for chunk in reply.iter_bytes():
                    done += file.write(chunk)
                    progress(what, done, total)
    except httpx.TimeoutException as error:
        raise _PassingError("stalled") from error
    except httpx.TransportError as error:
        raise _PassingError("broke off the connection") from error
    except httpx.RequestError as error:
        raise SourceError(f"gave an unusable reply ({error})") from error
    if total is not None and done < total:
        raise _PassingError("sent only a part")


def _extent(reply: "httpx.Response", partial: Path) -> tuple[int, int | None]:
    """Where in the file the reply starts, and the file's size if the server tells it."""
    status = reply.status_code
    if status == 200:  # also the answer of a server that ignores ranges
        length = reply.headers.get("Content-Length", "")
        plain = length.isdecimal() and "Content-Encoding" not in reply.headers
        return 0, int(length) if plain else None
    if status == 206:
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", reply.headers.get("Content-Range", ""))
        if span and int(span[1]) == _size(partial):
            return int(span[1]), None if span[2] == "*" else int(span[2])
    if status in (206, 416):  # what we hold does not fit the server's file
        partial.unlink(missing_ok=True)
    if status in (404, 410):
        raise AbsentError
    passing = status == 206 or status >= 500 or status in _PASSING_STATUSES
    raise (_PassingError if passing else SourceError)(f"answered HTTP {status}")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
