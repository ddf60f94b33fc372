"""What a method in another package is built from. All that stands here must keep working."""

from apneaflow.shared.learning import Fitted, Graph, TrainingSet
from apneaflow.shared.method import Encoder, Method
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.search_space import Between, OneOf, SearchSpace
from apneaflow.shared.windows import Features, Windows
from apneaflow.train.trees import TreeParams, fit_trees

__all__ = [
    "Between",
    "Encoder",
    "Features",
    "Fitted",
    "Graph",
    "Method",
    "OneOf",
    "Params",
    "Prepared",
    "SearchSpace",
    "TrainingSet",
    "TreeParams",
    "Windows",
    "fit_trees",
]
