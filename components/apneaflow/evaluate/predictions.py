"""An experiment's held-out predictions, as training leaves them for evaluation."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from apneaflow.ahi.counting import AhiEstimate
from apneaflow.evaluate.events import Confusion
from apneaflow.evaluate.metrics import HeldOut, Tally
from apneaflow.evaluate.params import ProtocolParams
from apneaflow.segment.labels import PERSON_TARGETS
from apneaflow.shared.arrays import Floats, Ints, Mask
from apneaflow.shared.files import write_text
from apneaflow.shared.stored import Stored
from apneaflow.shared.windows import Target


@dataclass(frozen=True)
class EvaluatedNight:
    """One night in one fold that held it out."""

    cohort: str
    recording: str
    subject: str
    fold: int
    repeat: int
    window_s: float
    person_in_training: bool
    reference_ahi: float | None
    estimate: AhiEstimate | None  # calibrated without this fold's subjects
    events: Confusion | None = None  # where the model and the scorer both timed them
    events_by_chance: Confusion | None = None
    counts_sleep: bool = False  # its estimate does, if the night has stages

    @property
    def person(self) -> str:
        return f"{self.cohort}/{self.subject}"


class Setting(Stored):
    experiment: str
    method: str
    target: Target
    classes: tuple[str, ...]
    protocol: ProtocolParams
    simulated: bool
    quick: bool
    set_aside: int
    notes: tuple[str, ...]
    trials: tuple[EvaluatedNight, ...]


@dataclass(frozen=True, eq=False)
class Rows:
    """One row a held-out window."""

    trial: Ints
    start_s: Floats
    label: Ints
    stage: Ints  # a class of the target `stage`, or UNLABELLED
    masked: Mask
    probabilities: Floats  # NaN where declined


@dataclass(frozen=True, eq=False)
class Predictions:
    setting: Setting
    rows: Rows

    @cached_property
    def people(self) -> list[str]:
        return sorted({trial.person for trial in self.setting.trials})

    @cached_property
    def rows_by_trial(self) -> list[Ints]:
        return _indices_by(self.rows.trial, len(self.setting.trials))

    @cached_property
    def rows_of(self) -> dict[str, Ints]:
        """By subject."""
        return dict(
            zip(self.people, _indices_by(self.held_out.person, len(self.people)), strict=True)
        )

    def tally(self, rows: Mask | Ints) -> Tally:
        """A published benchmark counts a declined window as wrong."""
        official = self.setting.protocol.name == "official"
        return Tally(self.held_out.where(rows), declined_is_wrong=official)

    @cached_property
    def held_out(self) -> HeldOut:
        """Its subjects are indices into `people`."""
        subject = np.searchsorted(self.people, [trial.person for trial in self.setting.trials])
        return HeldOut(subject[self.rows.trial], self.rows.label, self.rows.probabilities)

    def save(self, folder: Path) -> None:
        write_text(folder / "setting.json", self.setting.model_dump_json(indent=2))
        for field in fields(Rows):
            np.save(folder / f"{field.name}.npy", getattr(self.rows, field.name))

    @classmethod
    def load(cls, folder: Path) -> "Predictions":
        return cls(
            Setting.model_validate_json((folder / "setting.json").read_bytes()),
            Rows(*(np.load(folder / f"{field.name}.npy") for field in fields(Rows))),
        )


def _indices_by(groups: Ints, count: int) -> list[Ints]:
    ends = np.cumsum(np.bincount(groups, minlength=count))
    return np.split(np.argsort(groups, kind="stable"), ends[:-1])


def whole_nights(predictions: Predictions) -> HeldOut | None:
    """A row for each trial. None for a target that labels windows."""
    if predictions.setting.target not in PERSON_TARGETS:
        return None
    rows, windows = predictions.rows, predictions.held_out
    firsts = np.unique(rows.trial, return_index=True)[1]
    usable = windows.answered & ~rows.masked
    totals = np.zeros((len(firsts), rows.probabilities.shape[1]))
    np.add.at(totals, rows.trial[usable], rows.probabilities[usable])
    counts = np.bincount(rows.trial[usable], minlength=len(firsts))
    means = totals / np.where(counts, counts, np.nan)[:, None]
    return HeldOut(windows.person[firsts], windows.label[firsts], means)
