"""The base of every section of params.yaml, and errors about them that a user can act on."""

from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from apneaflow.shared.errors import InputError, suggest


class Params(BaseModel):
    """Immutable and typed; an unknown key is an error. Give each field a description."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    # For a stored model that lacks a key: the value that keeps what its features meant then.
    _old_meanings: ClassVar[Mapping[str, Any]] = {}


Section = TypeVar("Section", bound=Params)


def parse_params(kind: type[Section], values: Any, where: str = "") -> Section:
    """`where` is the section's dotted path, for the error."""
    try:
        return kind.model_validate({} if values is None else values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(kind, where, problem) for problem in error.errors())
        raise InputError("\n".join(problems)) from error


def stored_params(kind: type[Section], stored: Mapping[str, Any] | None, where: str) -> Section:
    """A section of a model's manifest."""
    return parse_params(kind, {**kind._old_meanings, **(stored or {})}, where)


def _explain(kind: type[Params], where: str, problem: Any) -> str:
    keys = [str(key) for key in problem["loc"] if key != "[key]"]
    path = ".".join(filter(None, [where, *keys]))
    if problem["type"] == "extra_forbidden":
        known = [field.alias or name for name, field in _owner(kind, keys).model_fields.items()]
        return f"Unknown parameter {path}. {suggest(keys[-1], known)}"
    if problem["type"] == "missing":
        return f"The parameter {path} is missing."
    if problem["type"] == "literal_error":
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return (
            f"{path}: unknown value '{problem['input']}'. {suggest(str(problem['input']), choices)}"
        )
    if problem["type"] == "value_error":
        return f"{path}: {problem['ctx']['error']}."
    if problem["type"] == "string_type":
        return f"{path} must be text: put {problem['input']!r} in quotes."
    return f"{path} is {problem['input']!r}: {problem['msg'].replace('Input', 'it')}."


def _owner(kind: type[Params], keys: list[str]) -> type[Params]:
    """The section that the last of `keys` stands in."""
    for key in keys[:-1]:
        for name, field in kind.model_fields.items():
            if key == (field.alias or name):
                inner = [field.annotation, *get_args(field.annotation)]
                sections = [t for t in inner if isinstance(t, type) and issubclass(t, Params)]
                kind = sections[0] if sections else kind
    return kind
