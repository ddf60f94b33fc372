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


def missing_install(error: Exception) -> str | None:
    """What to install, if the error is that apneaflow-lite lacks a library."""
    if not isinstance(error, ModuleNotFoundError) or not is_lite():
        return None
    library = str(error.name).partition(".")[0]
    install = f"'{LITE}[postgres]'" if library == "psycopg" else FULL
    return f"This needs {library}, which {LITE} leaves out. To get it: pip install {install}"
