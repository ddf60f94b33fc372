"""Errors meant for users. The command line prints their text, without a traceback."""

import difflib
import importlib.util
from collections.abc import Iterable


class ApneaflowError(Exception):
    """The base of every error that apneaflow raises on purpose."""

    exit_status = 2


class InputError(ApneaflowError):
    """A bad call, or input that cannot be read."""


class UnreachableError(InputError):
    """No source of a file answers."""


class RefusedError(ApneaflowError):
    """The input was understood, and the answer is no."""

    exit_status = 1


def counted(count: int, noun: str) -> str:
    """For messages: "1 night", "2 nights"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def suggest(given: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest valid one, or all of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(given, names, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."


def require_extra(extra: str, *modules: str, needed_by: str) -> None:
    """Name the install command when a module of an optional extra is absent."""
    missing = [module for module in modules if importlib.util.find_spec(module) is None]
    if missing:
        raise InputError(
            f"{needed_by} needs {', '.join(missing)}. "
            f"Install the '{extra}' extra: pip install 'apneaflow[{extra}]'"
        )
