"""Where files may come from, where they are kept, and why a source did not give one."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from apneaflow.shared.errors import InputError

# The copy on S3 comes first, which spares PhysioNet's own server.
PUBLIC_ADDRESSES = ("https://physionet-open.s3.amazonaws.com", "https://physionet.org/files")


def host_of(address: str) -> str:
    """For messages: without the password that an address may hold."""
    return address.split("/")[2].rpartition("@")[2]


def _mirror_setting() -> str | None:
    return os.environ.get("APNEAFLOW_MIRROR", "").strip() or None


def _physionet_setting() -> tuple[str, ...]:
    addresses = os.environ.get("APNEAFLOW_PHYSIONET", "").replace(",", " ").split()
    return tuple(addresses) or PUBLIC_ADDRESSES


def _is_url(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))


@dataclass(frozen=True)
class Patience:
    answer_s: float = 4.0  # for a connection
    stall_s: float = 30.0  # for an answer, and for the next bytes of a download
    attempts: int = 4  # in a row that bring no new bytes
    back_off_s: float = 0.5  # before the second attempt; it doubles from there
    retry_after_s: float = 60.0  # the longest wait that a server may ask for


@dataclass(frozen=True)
class Sources:
    """Tried in this order. The mirror and PhysioNet default to the environment's settings."""

    store: Path
    mirror: str | None = field(default_factory=_mirror_setting)
    physionet: tuple[str, ...] = field(default_factory=_physionet_setting)
    patience: Patience = Patience()

    def __post_init__(self) -> None:
        if self.mirror_folder and not self.mirror_folder.is_dir():
            raise InputError(
                f"APNEAFLOW_MIRROR is '{self.mirror}', which is neither a folder nor an http(s) "
                "address. Correct it or unset it."
            )
        for address in self.physionet:
            if not _is_url(address):
                raise InputError(f"APNEAFLOW_PHYSIONET: '{address}' is not an http(s) address.")

    @property
    def mirror_url(self) -> str | None:
        return self.mirror.rstrip("/") if self.mirror and _is_url(self.mirror) else None

    @property
    def mirror_folder(self) -> Path | None:
        return Path(self.mirror).expanduser() if self.mirror and not self.mirror_url else None


class SourceError(Exception):
    """The text says why, to follow the source's name."""

    out_of_reach = False  # this network has no way to the source


class AbsentError(SourceError):
    def __init__(self) -> None:
        super().__init__("does not have it")


class ChecksumError(SourceError):
    def __init__(self, found: str, expected: str) -> None:
        super().__init__(
            f"has it with a bad checksum (SHA-256 {found[:12]}..., expected {expected[:12]}...)"
        )


class BlockedError(SourceError):
    """A refusal that came by way of a proxy, and is most likely the proxy's own."""

    out_of_reach = True


class PassingError(SourceError):
    """Worth another attempt, after `wait_s` at the earliest."""

    def __init__(self, text: str, wait_s: float = 0) -> None:
        super().__init__(text)
        self.wait_s = wait_s


class NoAnswerError(PassingError):
    out_of_reach = True


class SlowError(PassingError):
    def __init__(self, seconds: float) -> None:
        super().__init__(f"is too slow (it sent nothing for {seconds:g} s)")
