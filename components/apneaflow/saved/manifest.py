"""manifest.json: all that a model folder says about its graphs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from apneaflow.ahi.calibration import Calibration
from apneaflow.ahi.counting import EventCount
from apneaflow.ahi.learned import LearnedCount
from apneaflow.ahi.site import SiteCalibration
from apneaflow.shared.cohort import Night
from apneaflow.shared.digest import value_digest
from apneaflow.shared.prepared import Needs
from apneaflow.shared.stored import Stored
from apneaflow.shared.windows import Target

FORMAT_VERSION = 1
EXPORT_TOLERANCE = 1e-3  # the largest `export_error` of a model that may be saved

Seen = Literal["trained on", "adapted on", "listed"]


class CheckedFile(Stored):
    file: str
    sha256: str


class GraphFile(CheckedFile):
    classes: tuple[int, ...]
    weight: float
    whole_night: bool


class TrainingData(Stored):
    cohorts: tuple[str, ...]
    nights: int
    windows: int
    people: tuple[str, ...]  # digests of their ids
    digests: tuple[str, ...]  # of each night's files
    # Digests of single signal and beat files, which outlast a change of labels.
    signals: tuple[str, ...] = ()
    other_signals: tuple[str, ...] = ()  # of the cohort's other nights: held out, or set aside


def signal_digests(by_column: Mapping[str, str]) -> set[str]:
    """What a recording is known by. Two that share one are the same, under any id or labels."""
    return {by_column[column] for column in ("signals", "beats") if column in by_column}


def recording_digest(by_column: Mapping[str, str]) -> str:
    """The key of a holdout night in a release's record."""
    return value_digest([by_column.get("signals"), by_column.get("beats")])


class Adaptation(Stored):
    """Where a model that `calibrate` wrote comes from."""

    origin: str  # the name of the model as it was trained
    cohort: str
    signals: tuple[str, ...]  # digests of the files that its AHI was adapted on


class Manifest(Stored):
    format_version: int = FORMAT_VERSION
    apneaflow_version: str
    name: str
    method: str
    target: Target
    classes: tuple[str, ...]
    needs: Needs
    simulated: bool
    quick: bool
    parameters: dict[str, Any]  # by section of params.yaml, with every default filled in
    graphs: tuple[GraphFile, ...]  # none where a rule decides, and nothing is fitted
    encoder: CheckedFile | None = None  # the frozen network whose output the graphs read
    export_error: float  # the largest difference in probability from the trained object
    feature_columns: tuple[str, ...]
    code_digest: str
    data: TrainingData
    metrics: dict[str, Any]  # held-out figures under the experiment's protocol
    findings: dict[str, Any]
    ahi: Calibration | SiteCalibration | LearnedCount | EventCount | None  # how it gets an AHI
    drift_reference: dict[str, list[float]]
    adaptation: Adaptation | None = None
    external: dict[str, Any] = Field(default={})  # the AHI's metrics in other cohorts, by cohort

    def has_seen(self, digests: Mapping[str, str]) -> Seen | None:
        """How this model knows a recording, under whatever id and labels.

        `digests` are those of the night's files, by column. A recording that is only "listed"
        stood in the model's cohort, and was held out or excluded.
        """
        data, own = self.data, signal_digests(digests)
        if value_digest(dict(digests)) in data.digests or own.intersection(data.signals):
            return "trained on"
        if self.adaptation and own.intersection(self.adaptation.signals):
            return "adapted on"
        return "listed" if own.intersection(data.other_signals) else None

    def knows_subjects(self, nights: Iterable[tuple[Night, Mapping[str, str]]]) -> dict[str, Seen]:
        """The subjects that it was trained or adapted on, in any of their nights, by `person`."""
        known: dict[str, Seen] = {}
        for night, digests in nights:
            how = "trained on" if self._has_id(night) else self.has_seen(digests)
            if how in ("trained on", "adapted on") and known.get(night.person) != "trained on":
                known[night.person] = how
        return known

    def _has_id(self, night: Night) -> bool:
        # An id such as "7" names one subject only within a cohort; "ucddb007" does anywhere.
        return any(
            value_digest(replace(night, cohort=cohort).person) in self.data.people
            for cohort in self.data.cohorts
            if cohort == night.cohort or night.subject.startswith((cohort, night.cohort))
        )
