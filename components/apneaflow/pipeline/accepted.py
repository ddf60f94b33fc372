"""The nights that passed validation, and what the later stages have stored of each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict

from apneaflow.pipeline.context import Context
from apneaflow.pipeline.listing import Listed
from apneaflow.shared.files import read_json
from apneaflow.shared.windows import Windows

INDEX_FILE = "index.json"
INSPECTION_FILE = "inspection.json"


@dataclass(frozen=True)
class AcceptedNight:
    listed: Listed
    key: str  # the folder of its inspection
    figures: dict[str, float]
    group: str  # nights of one group are never split across folds by person


class Accepted(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    nights: tuple[AcceptedNight, ...]
    set_aside: int


def read_accepted(context: Context) -> Accepted:
    return Accepted.model_validate_json((context.work / "nights" / INDEX_FILE).read_bytes())


def save_windows(nights: list[Windows], folder: Path) -> None:
    folder.mkdir()
    np.save(folder / "counts.npy", [len(windows) for windows in nights])
    np.save(folder / "duration_s.npy", [windows.duration_s for windows in nights])
    for name in ("start_s", "labels", "masked", "declined"):
        np.save(folder / f"{name}.npy", np.concatenate([getattr(each, name) for each in nights]))


def read_windows(context: Context) -> list[Windows]:
    """In the order of the accepted nights."""
    folder = context.work / "windows"
    ends = np.cumsum(np.load(folder / "counts.npy"))[:-1]
    start_s, labels, masked, declined = (
        np.split(np.load(folder / f"{name}.npy"), ends)
        for name in ("start_s", "labels", "masked", "declined")
    )
    duration_s = np.load(folder / "duration_s.npy").tolist()
    return list(map(Windows, start_s, duration_s, labels, masked, declined))


def feature_folders(context: Context) -> list[Path]:
    """In the order of the accepted nights."""
    folder = context.work / "features"
    return [folder / key for key in read_json(folder / INDEX_FILE)]
