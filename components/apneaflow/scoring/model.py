"""A saved model, ready to predict."""

import os
from functools import cache, cached_property
from pathlib import Path

from apneaflow.featurize.compute import compute_features
from apneaflow.methods.registry import find_method
from apneaflow.quality.params import QualityParams
from apneaflow.segment.params import WindowParams
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.params import parse_params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import Features, Windows
from apneaflow.train.graphs import GraphRunner
from apneaflow.train.model_folder import MANIFEST_FILE, read_encoder, read_graphs, read_manifest

SHIPPED = Path(__file__).with_name("shipped")


class Model:
    """Get one from `load_model`. Of its attributes, `name`, `folder` and `manifest` are public."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self.name = self.manifest.name
        self._graphs = read_graphs(self.manifest, folder)
        self._encoder = read_encoder(self.manifest, folder)
        self.method = find_method(self.manifest.method)
        stored = self.manifest.parameters
        self.quality = parse_params(QualityParams, stored.get("quality"), "quality")
        self.window_params = parse_params(WindowParams, stored.get("windows"), "windows")
        self._feature_params = parse_params(
            self.method.feature_params, stored.get("features"), "features"
        )

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.manifest.method}>"

    @cached_property
    def _runner(self) -> GraphRunner:
        return GraphRunner(self._graphs, len(self.manifest.classes))

    def predict(self, night: Prepared, windows: Windows) -> tuple[Features, Floats]:
        features = compute_features(
            self.method, night, windows, self._feature_params, self._encoder
        )
        if features.columns != self.manifest.feature_columns:
            raise InputError(
                f"The model {self.name} was trained on other features than this version of "
                f"{self.manifest.method} computes. Train it again."
            )
        return features, self._runner.predict(features)


def load_model(name_or_folder: str | os.PathLike[str]) -> Model:
    """Open a model that ships with apneaflow, by its name, or any model folder."""
    folder = Path(name_or_folder)
    shipped = [path.parent.name for path in SHIPPED.glob(f"*/{MANIFEST_FILE}")]
    if name_or_folder in shipped and not (folder / MANIFEST_FILE).is_file():
        return _shipped(str(name_or_folder))
    if not folder.exists():
        raise InputError(
            f"There is no model named '{name_or_folder}', and no such folder. "
            f"{suggest(str(name_or_folder), shipped)}"
        )
    return Model(folder.parent if folder.name == MANIFEST_FILE else folder)


@cache
def _shipped(name: str) -> Model:
    return Model(SHIPPED / name)
