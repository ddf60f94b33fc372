"""A saved model, ready to detect."""

import os
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from apneaflow.drift.profiles import night_profile
from apneaflow.featurize.compute import compute_features
from apneaflow.methods.registry import find_inference
from apneaflow.quality.params import stored_quality
from apneaflow.release.store import (
    STATE_FILE,
    Releases,
    all_releases,
    release_name,
    released_folder,
)
from apneaflow.saved.decoders import decoder_of
from apneaflow.saved.graphs import GraphRunner
from apneaflow.saved.manifest import Manifest
from apneaflow.saved.model_folder import MANIFEST_FILE, read_encoder, read_graphs, read_manifest
from apneaflow.scoring.manual import with_scorers_work
from apneaflow.segment.params import WindowParams
from apneaflow.shared.detections import Basis, Detections, Hypopneas
from apneaflow.shared.digest import file_digest
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.params import parse_params, stored_params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import Features, Windows
from apneaflow.shared.workspace import Workspace

if TYPE_CHECKING:
    from apneaflow.scoring.preparing import PreparedNight

SHIPPED = Path(__file__).with_name("shipped")


class SavedModel:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = read_manifest(folder)
        self.name = release_name(folder) or self.manifest.name
        self._graphs = read_graphs(self.manifest, folder)
        self._encoder = read_encoder(self.manifest, folder)
        self.method = find_inference(self.manifest.method)
        stored = self.manifest.parameters
        self.quality = stored_quality(stored.get("quality"))
        self.window_params = parse_params(WindowParams, stored.get("windows"), "windows")
        self._feature_params = stored_params(
            self.method.feature_params, stored.get("features"), "features"
        )

    @cached_property
    def _runner(self) -> GraphRunner:
        return GraphRunner(self._graphs, decoder_of(self.method).class_count(self.manifest.classes))

    def load_graphs(self) -> None:
        """Now, and not at the first night: a graph that cannot be run raises."""
        if self._graphs:
            _ = self._runner

    @property
    def hypopneas(self) -> Any:
        """The rule by which it counts them. A fitted model follows its scorers, and has none."""
        return None if self._graphs else getattr(self._feature_params, "hypopneas", None)

    def detect(
        self, night: Prepared, windows: Windows, hypopneas: Hypopneas | None = None
    ) -> Detections:
        """`hypopneas` takes the place of the model's own rule, if it has one."""
        if windows.masked.all():
            return self.nothing(night, windows)
        params, rule = self._feature_params, self.hypopneas and (hypopneas or self.hypopneas)
        if rule:
            params = parse_params(type(params), {**dict(params), "hypopneas": rule})
        features = compute_features(self.method, night, windows, params, self._encoder)
        if self._graphs and features.learned.columns != self.manifest.feature_columns:
            raise InputError(
                f"The model {self.name} was trained on other features than this version of "
                f"{self.manifest.method} computes. Train it again."
            )
        answers = self._runner.predict(features.learned) if self._graphs else None
        found = decoder_of(self.method).decode(features, answers, windows, self.window_params)
        profile = night_profile(night.figures, features, ~windows.masked)
        basis = (found.basis or Basis(windows))._replace(hypopneas=rule, profile=profile)
        return replace(found, basis=basis)

    def nothing(self, night: Prepared, windows: Windows) -> Detections:
        """For a night that cannot be judged."""
        profile = night_profile(night.figures, Features({}), ~windows.masked)
        probabilities = np.full((len(windows), len(self.manifest.classes)), np.nan)
        return Detections(probabilities=probabilities, basis=Basis(windows, profile=profile))


class Model:
    """An opened model, for `score` and `prepare`. Get one from `load_model`."""

    def __init__(self, saved: SavedModel) -> None:
        self._saved = saved
        self.name, self.folder = saved.name, saved.folder
        self.method = saved.manifest.method
        self.target, self.classes = saved.manifest.target, saved.manifest.classes

    def detect(self, night: "PreparedNight") -> Detections:
        """Find apnea in a night that `prepare` made ready for this model.

        In a night that cannot be trusted it finds nothing, and `summarize` says why. Time that
        the night's marks leave out comes as a person's `excluded` spans, and the `events` with
        which it was prepared take the place of the model's.
        """
        saved = self._saved
        if night.saved is not saved and night.saved.manifest != saved.manifest:
            raise InputError(
                f"This night was prepared for {night.saved.name}, whose signals and masks may "
                f"differ. Prepare it again, with model={self.name!r}."
            )
        return with_scorers_work(night, lambda: self._own(night))

    def _own(self, night: "PreparedNight") -> Detections:
        saved = self._saved
        if any(finding.refuses for finding in night.findings):
            return saved.nothing(night.own, night.windows)
        return saved.detect(night.own, night.windows, night.hypopneas)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.method}>"


def find_model(name_or_folder: str | os.PathLike[str]) -> SavedModel:
    folder = model_folder(name_or_folder)
    return open_once(folder) if folder.parent == SHIPPED else SavedModel(folder)


def model_folder(name_or_folder: str | os.PathLike[str]) -> Path:
    """A model's folder; else a release; else an experiment of the workspace; else a shipped one."""
    folder, name = Path(name_or_folder), os.fspath(name_or_folder)
    if (folder / MANIFEST_FILE).is_file():
        return folder
    workspace = Workspace.find(Path.cwd())
    last, at, version = folder.name.partition("@")
    if releases := _releases_in(folder.parent / last):
        return releases.chosen(version if at else None)
    if workspace and (released := released_folder(workspace, name)):
        return released
    if workspace and (workspace.model(name) / MANIFEST_FILE).is_file():
        return workspace.model(name)
    shipped = _names_in(SHIPPED)
    if name in shipped:
        return SHIPPED / name
    if not folder.exists():
        names = [each.name for each in all_releases(workspace)] if workspace else []
        trained = _names_in(workspace.model("")) if workspace else []
        raise InputError(
            f"There is no model named '{name}', and no such folder. "
            f"{suggest(name, {*shipped, *names, *trained})}"
        )
    return folder.parent if folder.name == MANIFEST_FILE else folder


def releases_named(name_or_folder: str) -> Releases | None:
    """By their folder, as data/releases/NAME, or by their name in the workspace around us."""
    workspace = Workspace.find(Path.cwd())
    in_workspace = _releases_in(workspace.releases / name_or_folder) if workspace else None
    return _releases_in(Path(name_or_folder)) or in_workspace


def _releases_in(folder: Path) -> Releases | None:
    releases = Releases(folder.resolve())
    return releases if (folder / STATE_FILE).is_file() and releases.current else None


def _names_in(folder: Path) -> list[str]:
    return [path.parent.name for path in folder.glob(f"*/{MANIFEST_FILE}")]


def shipped_model(name: str) -> SavedModel:
    return open_once(SHIPPED / name)


def shipped_counterpart(manifest: Manifest) -> SavedModel | None:
    """The shipped model that answers the same question from the same signals, if there is one."""
    for name in sorted(_names_in(SHIPPED)):
        theirs = read_manifest(SHIPPED / name)
        if theirs.target == manifest.target and {*theirs.needs[0]} == {*manifest.needs[0]}:
            return shipped_model(name)
    return None


def open_once(folder: Path) -> SavedModel:
    """For a process that is handed night after night. A model trained anew is opened anew."""
    manifest = folder / MANIFEST_FILE
    return _open_version(folder, file_digest(manifest) if manifest.is_file() else None)


@lru_cache(maxsize=8)
def _open_version(folder: Path, digest: str | None) -> SavedModel:
    return SavedModel(folder)
