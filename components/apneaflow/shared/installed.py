"""Which of apneaflow's two distributions is installed."""

from contextlib import suppress
from importlib import metadata

FULL, LITE = "apneaflow", "apneaflow-lite"


def own_version() -> str:
    return metadata.version(LITE if is_lite() else FULL)


def is_lite() -> bool:
    """Whether only what scoring and serving need was installed."""
    with suppress(metadata.PackageNotFoundError):
        metadata.distribution(FULL)
        return False
    return True
