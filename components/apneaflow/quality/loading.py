"""From a cohort's row to a night whose quality is assessed."""

from dataclasses import dataclass
from typing import Self

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.quality.assess import assess
from apneaflow.quality.ecg import MIN_RATE_HZ
from apneaflow.quality.examined import ExaminedEcgs
from apneaflow.quality.inputs import choose_inputs, inputs_present, roles_to_load
from apneaflow.quality.params import QualityParams
from apneaflow.shared.cohort import Night
from apneaflow.shared.method import Method
from apneaflow.shared.prepared import Needs, Prepared
from apneaflow.shared.recording import INPUT_ROLES


@dataclass(frozen=True)
class NightLoader:
    options: ReadOptions
    quality: QualityParams
    needs: Needs | None = None  # only these channels are read; without it, one of every role
    per_role: int = 1

    @classmethod
    def of(cls, method: Method, options: ReadOptions, quality: QualityParams) -> Self:
        return cls(options, quality, method.needs, method.channels_per_role)

    def load(self, night: Night, examined: ExaminedEcgs | None = None) -> Prepared:
        needs, has_beats = self.needs, night.beats is not None
        roles = roles_to_load(needs, has_beats=has_beats) if needs else INPUT_ROLES
        recording = read_night(night, roles=roles, per_role=self.per_role, options=self.options)
        # Where nothing fits, asking for the first choice gives the error that names what is absent.
        if needs:
            inputs = choose_inputs(needs, recording) or needs[0]
            return assess(recording, inputs, self.quality, examined)
        present = inputs_present(recording)
        if any(ecg.rate_hz < MIN_RATE_HZ for ecg in recording.channels_of("ecg")):
            of_ecg = ("ecg",) if recording.beats_s is not None else ("ecg", "beats")
            present = tuple(name for name in present if name not in of_ecg)
        return assess(recording, present or ("beats",), self.quality, examined)
