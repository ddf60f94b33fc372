"""Finished fits, kept by content: a stopped run resumes, and a new calibration refits nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.shared.digest import bytes_digest, file_digest, value_digest
from apneaflow.shared.files import read_json, remove, replacing, write_json
from apneaflow.shared.learning import Graph
from apneaflow.train.fitting import FitJob, FitResult


@dataclass(eq=False)
class ProgressFile:
    """The file's length is the percentage done, so that a reader never meets half a number."""

    path: Path
    _written: int = 0

    def write(self, share: float) -> None:
        percent = int(100 * share)
        if percent > self._written:
            with self.path.open("ab") as file:
                file.truncate(percent)
            self._written = percent

    def read(self) -> float:
        try:
            return self.path.stat().st_size / 100
        except OSError:
            return 0.0


@dataclass(frozen=True, eq=False)
class CachedFit:
    job: FitJob
    folder: Path

    def __call__(self) -> FitResult:
        if self.folder.is_dir():
            return _load(self.folder)
        self._scratch.mkdir(parents=True, exist_ok=True)
        result = self.job(self._scratch, self._progress.write)
        with replacing(self.folder) as draft:
            _save(result, draft)
        remove(self._scratch)
        return result

    def share_done(self) -> float:
        """Any process may ask this while another one fits."""
        unfinished = self._progress.read()
        return 1.0 if self.folder.is_dir() else unfinished

    @property
    def _scratch(self) -> Path:
        return self.folder.with_name(f"{self.folder.name}.unfinished")

    @property
    def _progress(self) -> ProgressFile:
        return ProgressFile(self._scratch / "progress")


def fit_key(job: FitJob, code_version: object, content_of: Callable[[Path], str]) -> str:
    nights = [
        [night.person, content_of(night.features), bytes_digest(night.labels.tobytes())]
        for night in job.nights
    ]
    settings = [job.params.model_dump(mode="json"), job.class_count, job.seed, job.export]
    return value_digest([code_version, settings, nights, [*map(content_of, job.to_predict)]])


def folder_digest(folder: Path) -> str:
    files = (path for path in folder.iterdir() if path.is_file())
    return value_digest({path.name: file_digest(path) for path in files})


def _save(result: FitResult, folder: Path) -> None:
    graphs = [{**vars(graph), "onnx": None} for graph in result.graphs]
    write_json(
        folder / "fit.json",
        {"graphs": graphs, "export_error": result.export_error, "findings": dict(result.findings)},
    )
    np.savez(folder / "probabilities.npz", *result.probabilities)
    for graph in result.graphs:
        (folder / f"{graph.name}.onnx").write_bytes(graph.onnx)


def _load(folder: Path) -> FitResult:
    fit = read_json(folder / "fit.json")
    graphs = [
        Graph(
            **each
            | {
                "onnx": (folder / f"{each['name']}.onnx").read_bytes(),
                "classes": (*each["classes"],),
            }
        )
        for each in fit["graphs"]
    ]
    with np.load(folder / "probabilities.npz") as arrays:
        return FitResult([*arrays.values()], graphs, fit["export_error"], fit["findings"])
