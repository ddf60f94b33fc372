"""Finds methods: the modules of this folder, and the entry points of other packages."""

import importlib
import pkgutil
from functools import cache
from importlib import metadata
from pathlib import Path

from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.method import Inference, Method, Trainer

ENTRY_POINT_GROUP = "apneaflow.methods"


@cache
def _own_modules() -> dict[str, str]:
    """The module `ecg_rhythm` holds the method `ecg-rhythm`: its INFERENCE, and any `trainer`."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    return {name.replace("_", "-"): f"{__package__}.{name}" for name in names if name != "registry"}


def method_names() -> list[str]:
    return sorted({*_own_modules(), *metadata.entry_points(group=ENTRY_POINT_GROUP).names})


def find_inference(name: str) -> Inference:
    """The half that scores. A method of ours imports its learner only in `trainer()`."""
    if name not in _own_modules():
        return find_method(name)
    own: Inference = importlib.import_module(_own_modules()[name]).INFERENCE
    return own


@cache
def find_method(name: str) -> Method:
    if name in _own_modules():
        trainer = getattr(importlib.import_module(_own_modules()[name]), "trainer", Trainer)
        return Method(**vars(find_inference(name)), **vars(trainer()))
    points = metadata.entry_points(group=ENTRY_POINT_GROUP)
    if name not in points.names:
        raise InputError(f"Unknown method '{name}'. {suggest(name, method_names())}")
    try:
        method = points[name].load()
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"The method '{name}' cannot be loaded: {error}") from error
    if not isinstance(method, Method) or method.name != name:
        raise InputError(f"The entry point {points[name].value} is not a Method named '{name}'.")
    return method
