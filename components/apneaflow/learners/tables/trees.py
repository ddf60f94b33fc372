"""Gradient-boosted trees on the feature table."""

import importlib.util
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.learning import Fitted, Graph, TrainingSet
from apneaflow.shared.params import Params
from apneaflow.shared.windows import UNLABELLED, Features

if TYPE_CHECKING:
    from lightgbm import Booster

REPORTED_FEATURES = 15
# LightGBM reads any value up to this size as 0, and also uses it as a threshold.
LIGHTGBM_ZERO = np.float32(1e-35)


class TreeParams(Params):
    trees: int = Field(default=400, ge=1, le=10_000, description="Rounds of boosting.")
    learning_rate: float = Field(default=0.04, gt=0, le=1, description="Weight of each tree.")
    leaves: int = Field(default=24, ge=2, le=1024, description="Most leaves in a tree.")
    leaf_windows: int = Field(default=40, ge=1, description="Fewest windows in a leaf.")
    feature_share: float = Field(
        default=0.25, gt=0, le=1, description="Share of the features that each tree may use."
    )
    random_splits: bool = Field(
        default=True, description="Draw thresholds at random, which fits single subjects less."
    )


class BreathingModelParams(TreeParams):
    learn: bool = Field(
        default=False,
        description="Trees learn from the cohort's timed events which candidates its scorers "
        "count. Without it nothing is fitted, and the other model parameters do nothing.",
    )
    trees: int = Field(default=200, ge=1, le=10_000, description="Rounds of boosting.")
    leaves: int = Field(default=8, ge=2, le=1024, description="Most leaves in a tree.")
    leaf_windows: int = Field(default=20, ge=1, description="Fewest candidates in a leaf.")
    feature_share: float = Field(
        default=0.7, gt=0, le=1, description="Share of the features that each tree may use."
    )


class OximetryTreeParams(TreeParams):
    leaves: int = Field(default=8, ge=2, le=1024, description="Most leaves in a tree.")
    leaf_windows: int = Field(default=80, ge=1, description="Fewest windows in a leaf.")


@dataclass(frozen=True, eq=False)
class FittedTrees:
    booster: "Booster"
    classes: tuple[int, ...]  # those that the booster knows, in its order
    class_count: int
    columns: tuple[str, ...]

    def predict(self, features: Features) -> Floats:
        table = features.arrays["table"].astype(np.float32)
        probabilities = np.zeros((len(table), self.class_count))
        if len(table):
            known = np.asarray(self.booster.predict(table, num_threads=1))
            binary = known.ndim == 1
            probabilities[:, self.classes] = np.c_[1 - known, known] if binary else known
        return probabilities

    def export(self) -> Sequence[Graph]:
        from onnxmltools import convert_lightgbm
        from onnxmltools.convert.common.data_types import FloatTensorType

        model = convert_lightgbm(
            _with_float32_thresholds(self.booster),
            name="trees",
            initial_types=[("table", FloatTensorType([None, self.booster.num_feature()]))],
            zipmap=False,
        )
        # The label output is declared with one row, which makes onnxruntime warn.
        model.graph.output.remove(next(out for out in model.graph.output if out.name == "label"))
        # The converter lists these in the order of a set, so equal models would differ in bytes.
        model.opset_import.sort(key=lambda opset: opset.domain)
        return [Graph("trees", model.SerializeToString(), self.classes)]

    def findings(self) -> Mapping[str, Any]:
        gains = self.booster.feature_importance("gain")
        ranked = sorted(zip(self.columns, gains, strict=False), key=lambda pair: -pair[1])
        return {
            "feature_importance": {
                name: round(float(gain / gains.sum()), 4)
                for name, gain in ranked[:REPORTED_FEATURES]
                if gain > 0
            }
        }


def fit_trees(data: TrainingSet, params: TreeParams) -> Fitted:
    import lightgbm

    from apneaflow.learners.tables.streamed_rows import streamed_rows

    if not any((night.labels != UNLABELLED).any() for night in data.nights):
        raise InputError("no labelled window to learn from; check the cohort's events column")
    labels = np.concatenate([night.labels[night.labels != UNLABELLED] for night in data.nights])
    classes = np.unique(labels)
    if len(classes) == 1:  # LightGBM needs a second class, even if it gives it no probability
        classes = np.union1d(classes, [(classes[0] + 1) % data.class_count])
    settings = tree_settings(params, len(classes), data)
    rows = streamed_rows(data, np.searchsorted(classes, labels), settings)
    booster = lightgbm.train(settings, rows, num_boost_round=params.trees)
    columns = data.nights[0].features.columns
    return FittedTrees(booster, tuple(classes.tolist()), data.class_count, columns)


def _threads(wanted: int) -> int:
    """On macOS torch brings its own OpenMP, and threads of both in one process crash it.

    A worker goes on to other experiments, so wherever torch is installed it may yet be loaded.
    """
    on_macos = platform.system() == "Darwin"
    return 1 if on_macos and importlib.util.find_spec("torch") else wanted


def tree_settings(params: TreeParams, class_count: int, data: TrainingSet) -> dict[str, Any]:
    many = {"objective": "multiclass", "num_class": class_count}
    return (many if class_count > 2 else {"objective": "binary"}) | {
        "learning_rate": params.learning_rate,
        "num_leaves": params.leaves,
        "min_data_in_leaf": params.leaf_windows,
        "feature_fraction": params.feature_share,
        "extra_trees": params.random_splits,
        "lambda_l2": 10.0,
        "max_bin": 63,
        "seed": data.seed,
        "num_threads": _threads(data.threads),
        # Together these make the trees the same on any number of threads.
        "deterministic": True,
        "force_col_wise": True,
        "verbosity": -1,
    }


def _with_float32_thresholds(booster: "Booster") -> "Booster":
    """Round each threshold down to float32, which changes no decision on float32 input.

    The converter would round to nearest, and send a value just over a threshold the wrong way.
    """
    from lightgbm import Booster

    def round_down(line: re.Match[str]) -> str:
        exact = np.minimum(np.array(line[0].split(), dtype=float), np.finfo(np.float32).max)
        near = exact.astype(np.float32)
        over = (near > exact) | (near == -LIGHTGBM_ZERO)
        near[over] = np.nextafter(near[over], np.float32(-np.inf))
        return " ".join(map(repr, near.tolist()))

    text = re.sub(r"(?m)(?<=^threshold=).*", round_down, booster.model_to_string())
    # The sizes are in characters, and no longer hold.
    return Booster(model_str=re.sub(r"(?m)^tree_sizes=.*\n", "", text))
