"""The schema of params.yaml."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.ahi.params import AhiParams
from apneaflow.drift.params import DriftParams
from apneaflow.evaluate.params import EvaluateParams, ProtocolParams
from apneaflow.formats.options import ReadOptions
from apneaflow.methods.registry import find_method
from apneaflow.pipeline.system_libraries import require_system_libraries
from apneaflow.quality.params import QualityParams
from apneaflow.release.params import ReleaseParams
from apneaflow.saved.decoders import decoder_of
from apneaflow.segment.params import WindowParams
from apneaflow.shared.errors import InputError, require_extra, suggest
from apneaflow.shared.method import Encoder, Fit, Method
from apneaflow.shared.params import Params, parse_params
from apneaflow.shared.stored import refuse_newer_format
from apneaflow.shared.workspace import Workspace
from apneaflow.validate.params import ValidateParams

FORMAT_VERSION = 1
DEMO = "demo"

# A name becomes a folder, a word of a shell command, and a step of DVC's dotted paths.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}")


class ExperimentParams(Params):
    cohorts: tuple[str, ...] = Field(
        min_length=1, description="Built-in names or cohort.csv paths."
    )
    method: str = Field(description="The method's name.")
    recordings: tuple[str, ...] = Field(default=(), description="Only these nights; empty is all.")
    seed: int = Field(default=0, ge=0, lt=2**31, description="The seed of training.")
    quick: bool = Field(default=False, description="Set by each `run`, from its --quick.")
    read: ReadOptions = Field(default_factory=ReadOptions, description="Reading options.")
    protocol: ProtocolParams = Field(default_factory=ProtocolParams, description="The split.")
    windows: dict[str, Any] = Field(default={}, description="The window and label rule.")
    features: dict[str, Any] = Field(default={}, description="The method's feature parameters.")
    model: dict[str, Any] = Field(default={}, description="The method's hyperparameters.")


class WorkspaceParams(Params):
    format_version: int = Field(default=FORMAT_VERSION, description="The version of this file.")
    default: tuple[str, ...] = Field(default=(), description="What a bare `run` runs.")
    quality: QualityParams = Field(default_factory=QualityParams, description="Signal masks.")
    validation: ValidateParams = Field(
        default_factory=ValidateParams, alias="validate", description="Data expectations."
    )
    evaluate: EvaluateParams = Field(
        default_factory=EvaluateParams, description="Intervals and subgroups."
    )
    ahi: AhiParams = Field(default_factory=AhiParams, description="The AHI's interval.")
    drift: DriftParams = Field(default_factory=DriftParams, description="The drift test.")
    release: ReleaseParams = Field(default_factory=ReleaseParams, description="The gate.")
    simulation: SimulationParams = Field(
        default_factory=SimulationParams, description="The cohort `simulated`."
    )
    experiments: dict[str, ExperimentParams] = Field(description="Each experiment, by name.")


@dataclass(frozen=True)
class Experiment:
    """An experiment with its method found, and the method's defaults and --quick applied."""

    name: str
    own: ExperimentParams
    shared: WorkspaceParams
    method: Method
    windows: WindowParams
    features: Params
    model: Params

    @property
    def encoder(self) -> Encoder | None:
        return self.method.encoder(self.features) if self.method.encoder else None

    @property
    def fit(self) -> Fit | None:
        """None for a rule."""
        return self.method.fit_for(self.model)

    def encoder_weights(self, workspace: Workspace) -> Path | None:
        encoder = self.encoder
        return workspace.file(encoder.weights) if encoder and encoder.weights else None

    def model_files(self, workspace: Workspace) -> dict[str, Path]:
        """By parameter."""
        named = {name: getattr(self.model, name) for name in self.method.model_files}
        return {name: workspace.file(path) for name, path in named.items() if path}

    def require_extras(self) -> None:
        for extra, modules in self.method.extras.items():
            require_extra(extra, *modules, needed_by=f"Training {self.method.name}")
        require_system_libraries(self.model, needed_by=f"Training {self.method.name}")


def pick(experiments: Mapping[str, Experiment], names: Sequence[str]) -> list[Experiment]:
    for name in names:
        if name not in experiments:
            raise InputError(
                f"params.yaml has no experiment '{name}'. {suggest(name, experiments)}"
            )
    return [experiments[name] for name in names]


def refuse_newer_params(values: Any) -> None:
    version = values.get("format_version") if isinstance(values, dict) else None
    if isinstance(version, int):
        refuse_newer_format("params.yaml", version, FORMAT_VERSION)


def parse_workspace(values: Any) -> tuple[WorkspaceParams, dict[str, Experiment]]:
    refuse_newer_params(values)
    shared = parse_params(WorkspaceParams, values)
    return shared, {name: resolve(name, own, shared) for name, own in shared.experiments.items()}


def require_plain_name(name: str, what: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"'{name}' cannot name {what}: use letters, digits, - and _.")


def resolve(name: str, own: ExperimentParams, shared: WorkspaceParams) -> Experiment:
    require_plain_name(name, "an experiment")
    method, where = find_method(own.method), f"experiments.{name}"
    quick = method.quick if own.quick else {}
    experiment = Experiment(
        name=name,
        own=own,
        shared=shared,
        method=method,
        windows=parse_params(WindowParams, {**method.windows, **own.windows}, f"{where}.windows"),
        features=_section(
            method.feature_params, own.features, quick.get("features"), f"{where}.features"
        ),
        model=_section(method.model_params, own.model, quick.get("model"), f"{where}.model"),
    )
    if why := decoder_of(method).why_unfit(experiment.windows.target, own.protocol.name):
        raise InputError(f"{where}: {method.name} {why}.")
    if own.protocol.shuffle and experiment.fit is None:
        raise InputError(
            f"{where}: as it is set, {method.name} learns nothing: it has no labels to shuffle."
        )
    return experiment


def _section(kind: type[Params], given: dict[str, Any], quick: Any, where: str) -> Params:
    chosen = parse_params(kind, given, where)
    if not quick:
        return chosen
    defaults = parse_params(kind, {}, where).model_dump()
    return parse_params(kind, _quickened(chosen.model_dump(), defaults, quick), where)


def _quickened(
    chosen: dict[str, Any], defaults: dict[str, Any], quick: Mapping[str, Any]
) -> dict[str, Any]:
    """--quick replaces defaults only: a value that the user changed is kept."""
    for key, value in quick.items():
        if isinstance(value, Mapping):
            _quickened(chosen[key], defaults[key], value)
        elif chosen[key] == defaults[key]:
            chosen[key] = value
    return chosen
