"""A night's features on disk: a folder with one .npy file an array."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apneaflow.shared.annotations import FoundEvent
from apneaflow.shared.files import read_json, write_json
from apneaflow.shared.prepared import Finding
from apneaflow.shared.windows import Candidates, Features

CANDIDATES = "candidates"  # the inner folder of their features
# Inner folders hold the features with an optional input removed, and the seconds then usable.
WITHOUT, USABLE_FILE = "without-{}", "usable-seconds.npy"
SECONDS = "seconds"  # that of the features with a row a second
_MAP_ABOVE_BYTES = 2**22  # a mapped file stays open, and a cohort has thousands of small ones


def save_features(features: Features, folder: Path) -> None:
    write_json(folder / "index.json", {"arrays": [*features.arrays], "columns": features.columns})
    for name, array in features.arrays.items():
        np.save(folder / f"{name}.npy", array, allow_pickle=False)
    if features.seconds:
        save_features(features.seconds, folder / SECONDS)
    if found := features.candidates:
        save_features(found.features, folder / CANDIDATES)
        np.savez(folder / "candidates.npz", probability=found.probability, judged=found.judged)
        plain = {name: getattr(found, name) for name in ("gives_ahi", "warnings", "findings")}
        write_json(folder / "candidates.json", {"events": [*map(asdict, found.events)], **plain})


def open_features(folder: Path) -> Features:
    """An array is read each time it is asked for, so a cohort need not fit in memory."""
    index = read_json(folder / "index.json")
    candidates = _open_candidates(folder) if (folder / CANDIDATES).is_dir() else None
    seconds = open_features(folder / SECONDS) if (folder / SECONDS).is_dir() else None
    arrays = _StoredArrays(folder, index["arrays"])
    return Features(arrays, tuple(index["columns"]), candidates, seconds)


def _open_candidates(folder: Path) -> Candidates:
    plain = read_json(folder / "candidates.json")
    with np.load(folder / "candidates.npz") as arrays:
        return Candidates(
            events=tuple(FoundEvent(**event) for event in plain["events"]),
            features=open_features(folder / CANDIDATES),
            gives_ahi=plain["gives_ahi"],
            warnings=tuple(plain["warnings"]),
            findings=tuple(Finding(*each) for each in plain.get("findings", ())),
            **arrays,
        )


class _StoredArrays(Mapping[str, NDArray[Any]]):
    def __init__(self, folder: Path, names: list[str]) -> None:
        self._paths = {name: folder / f"{name}.npy" for name in names}

    def __getitem__(self, name: str) -> NDArray[Any]:
        path = self._paths[name]
        array: NDArray[Any] = np.load(
            path, mmap_mode="r" if path.stat().st_size > _MAP_ABOVE_BYTES else None
        )
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
