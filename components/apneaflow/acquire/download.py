"""One file over HTTP: time-outs, retries, resume, a checksum and an atomic rename."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import TYPE_CHECKING

from apneaflow.acquire.sources import (
    AbsentError,
    BlockedError,
    ChecksumError,
    PassingError,
    Patience,
    SlowError,
    SourceError,
    host_of,
)
from apneaflow.shared.digest import file_digest
from apneaflow.shared.workers import Progress, silent

if TYPE_CHECKING:
    import httpx

_PASSING_STATUSES = (206, 408, 416, 429)  # besides 5xx


def verify(path: Path, sha256: str | None) -> None:
    if sha256 and (found := file_digest(path)) != sha256:
        raise ChecksumError(found, sha256)


def exclusive(folder: Path, name: str = "") -> AbstractContextManager[object]:
    """Keeps two runs that download into `folder` from writing to the same partial file."""
    from filelock import FileLock

    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / f"{name}.lock")


def open_client(patience: Patience) -> "httpx.Client":
    import httpx

    from apneaflow.acquire.routes import Routes

    return httpx.Client(
        transport=Routes(),
        timeout=httpx.Timeout(patience.stall_s, connect=patience.answer_s),
        follow_redirects=True,
        headers={"Accept-Encoding": "identity"},  # a range counts bytes as they are sent
    )


@contextmanager
def named_faults(client: "httpx.Client") -> Iterator[None]:
    import httpx

    try:
        yield
    except httpx.TimeoutException as error:
        raise SlowError(client.timeout.read or 0) from error
    except httpx.TransportError as error:
        raise PassingError("broke off the connection") from error
    except httpx.RequestError as error:
        raise SourceError(f"gave an unusable reply ({error})") from error
    except (httpx.InvalidURL, UnicodeError) as error:
        raise SourceError("is no valid address") from error


def problem_of(reply: "httpx.Response") -> SourceError:
    """What a reply without the file means."""
    from apneaflow.acquire.routes import proxy_for

    status = reply.status_code
    if status in (404, 410):
        return AbsentError()
    text = f"answered HTTP {status} {reply.reason_phrase}".rstrip()
    if status in (403, 407) and (proxy := proxy_for(reply.url)):
        return BlockedError(f"{text} through the proxy {host_of(proxy)}")
    if status < 500 and status not in _PASSING_STATUSES:
        return SourceError(text)
    wait_s = _seconds_until(reply.headers.get("Retry-After", ""))
    return PassingError(f"{text} and asks to wait {wait_s:.0f} s" if wait_s else text, wait_s)


def _seconds_until(when: str) -> float:
    """Retry-After is a number of seconds or a date."""
    if when.isdecimal():
        return float(when)
    try:
        date = parsedate_tz(when)
        return max(0, mktime_tz(date) - time.time()) if date else 0
    except (ValueError, OverflowError):
        return 0


def download(
    client: "httpx.Client",
    url: str,
    target: Path,
    *,
    sha256: str | None,
    patience: Patience,
    progress: Progress = silent,
    stopped: threading.Event | None = None,
) -> None:
    """`target` appears whole or not at all. With a checksum, a later call resumes this one."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.partial")
    if sha256 is None:
        partial.unlink(missing_ok=True)  # nothing would show that the file has changed since
    stopped = stopped or threading.Event()
    failures, furthest = 0, _size(partial)
    while True:
        try:
            _receive(client, url, partial, target.name, progress, stopped)
            verify(partial, sha256)
        except (PassingError, ChecksumError) as error:
            if isinstance(error, ChecksumError):
                partial.unlink()
            failures = 0 if _size(partial) > furthest else failures + 1
            furthest = max(furthest, _size(partial))
            asked_s = error.wait_s if isinstance(error, PassingError) else 0
            if failures >= patience.attempts or asked_s > patience.retry_after_s:
                raise
            back_off_s = patience.back_off_s * 2 ** (failures - 1) if failures else 0
            if stopped.wait(max(asked_s, back_off_s)):
                raise
        else:
            partial.replace(target)
            return


def _receive(
    client: "httpx.Client",
    url: str,
    partial: Path,
    what: str,
    progress: Progress,
    stopped: threading.Event,
) -> None:
    held = _size(partial)
    headers = {"Range": f"bytes={held}-"} if held else {}
    with named_faults(client), client.stream("GET", url, headers=headers) as reply:
        done, total = _extent(reply, partial)
        with partial.open("ab" if done else "wb") as file:
            for chunk in reply.iter_bytes():
                done += file.write(chunk)
                progress(what, done, total)
                if stopped.is_set():
                    raise SourceError("was not heard out")
    if total is not None and done < total:
        raise PassingError("sent only a part")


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
    raise problem_of(reply)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
