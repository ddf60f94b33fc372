"""The Python names, the commands and the keys of params.yaml."""

import dataclasses
import inspect
import typing

import pytest

import apneaflow
from apneaflow import extending
from apneaflow.methods.registry import ENTRY_POINT_GROUP, find_method, method_names
from apneaflow.pipeline.params import ExperimentParams, WorkspaceParams
from apneaflow.segment.params import WindowParams
from apneaflow.shared.params import Params
from apneaflow_flows.cli.main import app
from maintenance.reference.commands import commands
from promises.ledger import assert_kept

# Users make these themselves. The other types they only read.
CONSTRUCTED = {"Between", "Encoder", "Features", "Graph", "Method", "OneOf", "SearchSpace"}
CONSTRUCTED |= {"DetectedEvent", "Detections", "Span"}


def signature_lines(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f"={each.default!r}"
        where = "by keyword" if each.kind is each.KEYWORD_ONLY else f"at {place}"
        yield f"{name}({each.name}{default}) {where}"


def types_in(annotation):
    yield annotation
    for inner in typing.get_args(annotation):
        yield from types_in(inner)


def class_lines(kind, seen):
    """Its members, and those of the dataclasses that they lead to."""
    name = kind.__name__
    if kind in seen:
        return
    seen.add(kind)
    if name in CONSTRUCTED:
        yield from signature_lines(name, kind)
    if issubclass(kind, Params):
        yield from (f"{name}.{field}" for field in kind.model_fields)
        return
    for member, value in vars(kind).items():
        if not member.startswith("_") and (
            inspect.isfunction(value) or inspect.isdatadescriptor(value)
        ):
            yield f"{name}.{member}"
            if inspect.isfunction(value):
                yield from (
                    line
                    for line in signature_lines(f"{name}.{member}", value)
                    if "(self)" not in line
                )
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        yield f"{name}.{field.name}"
        for inner in filter(dataclasses.is_dataclass, types_in(field.type)):
            yield from class_lines(inner, seen)


def python_lines():
    seen = set()
    yield f"entry point {ENTRY_POINT_GROUP}"
    for module in (apneaflow, extending):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}"
            is_class = inspect.isclass(value)
            yield from class_lines(value, seen) if is_class else signature_lines(name, value)
    yield from (
        f"Model.{name}" for name in vars(apneaflow.load_model("oximetry")) if name[0] != "_"
    )


def command_lines():
    yield from (
        f"--{name}" for name in inspect.signature(app.registered_callback.callback).parameters
    )
    for name, command in commands().items():
        yield name
        for place, each in enumerate(command.params):
            if each.param_type_name == "argument":
                usage = f"argument {place}"
            else:
                usage = each.opts[0] + ("" if each.is_flag else " VALUE")
            many = " repeated" if each.multiple or each.nargs == -1 else ""
            default = f" default {each.default}" if each.default else ""
            yield f"{name} {usage}{many}{' required' * each.required}{default}"


def key_lines(kind, prefix):
    """Each key, and each word that it takes."""
    for name, field in kind.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        if inspect.isclass(field.annotation) and issubclass(field.annotation, Params):
            yield from key_lines(field.annotation, f"{key}.")
        yield from (f"{key}={word}" for word in types_in(field.annotation) if isinstance(word, str))


def parameter_lines():
    yield from key_lines(WorkspaceParams, "")
    yield from key_lines(ExperimentParams, "experiments.*.")
    yield from key_lines(WindowParams, "experiments.*.windows.")
    for method in map(find_method, method_names()):
        yield from key_lines(method.feature_params, f"{method.name}: features.")
        yield from key_lines(method.model_params, f"{method.name}: model.")


@pytest.mark.parametrize(
    ("ledger", "lines"),
    [
        ("python.txt", python_lines),
        ("commands.txt", command_lines),
        ("parameters.txt", parameter_lines),
    ],
)
def test_what_was_promised_is_offered_and_nothing_else(ledger, lines):
    assert_kept(ledger, set(lines()))
