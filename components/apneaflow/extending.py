"""What a method in another package is built from. All that stands here must keep working."""

import importlib
from typing import TYPE_CHECKING, Any

from apneaflow.shared.annotations import FoundEvent
from apneaflow.shared.learning import Fitted, Graph, TrainingSet
from apneaflow.shared.method import Between, Encoder, Method, OneOf, SearchSpace
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import OptionalInputs, Prepared
from apneaflow.shared.windows import Candidates, Features, Windows

if TYPE_CHECKING:
    from apneaflow.learners.tables.trees import TreeParams, fit_trees

__all__ = [
    "Between",
    "Candidates",
    "Encoder",
    "Features",
    "Fitted",
    "FoundEvent",
    "Graph",
    "Method",
    "OneOf",
    "OptionalInputs",
    "Params",
    "Prepared",
    "SearchSpace",
    "TrainingSet",
    "TreeParams",
    "Windows",
    "fit_trees",
]


def __getattr__(name: str) -> Any:
    """The learner is imported on first use, so that a rule is scored without it."""
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module("apneaflow.learners.tables.trees"), name)
