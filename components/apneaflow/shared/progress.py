"""How long work reports on itself. The library never prints."""

from collections.abc import Callable

# What is being worked on, how much of it is done, and its total if that is known.
Progress = Callable[[str, int, int | None], None]


def silent(what: str, done: int, total: int | None) -> None:
    """The default: report nothing."""
