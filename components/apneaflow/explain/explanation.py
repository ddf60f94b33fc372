"""Which explanation suits a model, and what `explain` finds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from apneaflow.explain.lesioning import Lesioning
from apneaflow.explain.masking import MaskedBand
from apneaflow.explain.occlusion import Occlusion
from apneaflow.explain.permutation import ShuffledFeature
from apneaflow.explain.probe import Effect
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.inference import open_graph
from apneaflow.shared.learning import Graph

Array = Literal["signal", "image", "table"]


@dataclass(frozen=True)
class Explanation:
    experiment: str
    method: str
    model_digest: str
    simulated: bool
    quick: bool
    shuffled: str | None
    people: int
    people_trained_on: int
    windows: dict[str, int]  # by class
    notes: list[str]
    undisturbed: Effect
    masking: list[MaskedBand] | None = None
    lesioning: Lesioning | None = None
    occlusion: Occlusion | None = None
    permutation: list[ShuffledFeature] | None = None


def explainable(graphs: Sequence[Graph], encoder: bytes | None) -> tuple[Array, list[Graph]]:
    """The array to disturb, and the graphs that judge a window from that array alone."""
    reads = [[each.name for each in open_graph(graph.onnx).get_inputs()] for graph in graphs]
    if encoder is not None:
        session = open_graph(encoder)
        source = [each.name for each in session.get_inputs()]
        encoded = [each.name for each in session.get_outputs()]
        reads = [source if names == encoded else [] for names in reads]
    for array in get_args(Array):
        suited = [
            graph
            for graph, names in zip(graphs, reads, strict=True)
            if names == [array] and not graph.whole_night
        ]
        if suited:
            return array, suited
    raise RefusedError(
        "This model cannot be explained: that needs a graph that judges a window from one of "
        f"these arrays alone: {', '.join(get_args(Array))}."
    )


def affordable_windows(array: Array, model_bytes: int) -> int:
    """A minute or two on one core. An image network's size stands in for its cost."""
    if array == "image":
        return min(max(10**9 // model_bytes, 4), 96)
    return 150 if array == "signal" else 2000
