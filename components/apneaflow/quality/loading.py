"""Which inputs a recording can give, and loading a cohort's night with them."""

from dataclasses import dataclass
from typing import Self

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.quality.ecg import MIN_RATE_HZ, ExaminedEcgs
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.optional import with_optional
from apneaflow.quality.params import QualityParams
from apneaflow.shared.cohort import Night
from apneaflow.shared.method import Inference
from apneaflow.shared.prepared import Input, Needs, OptionalInputs, Prepared
from apneaflow.shared.recording import INPUT_ROLES, Recording, Role


def inputs_present(recording: Recording) -> tuple[Input, ...]:
    """Every input that the file's channels and the given beats can meet."""
    roles = {channel.role for channel in (*recording.available, *recording.channels)}
    present: list[Input] = [role for role in INPUT_ROLES if role in roles]
    if recording.beats_s is not None or "ecg" in roles:
        present.insert(0, "beats")
    return tuple(present)


def choose_inputs(needs: Needs, recording: Recording) -> tuple[Input, ...] | None:
    """The first alternative that the recording can meet, if possible without too slow an ECG."""
    present = set(inputs_present(recording))
    met = [inputs for inputs in needs if present.issuperset(inputs)]
    rates = [c.rate_hz for c in (*recording.available, *recording.channels) if c.role == "ecg"]
    if recording.beats_s is None and rates and max(rates) < MIN_RATE_HZ:
        met.sort(key=lambda inputs: "beats" in inputs)
    return met[0] if met else None


def roles_to_load(needs: Needs, *, has_beats: bool) -> frozenset[Role]:
    """The roles that any alternative reads. Given beats make the ECG needless as their source."""
    wanted = {name for inputs in needs for name in inputs}
    roles: set[Role] = {name for name in wanted if name != "beats"}
    if "beats" in wanted and not has_beats:
        roles.add("ecg")
    return frozenset(roles)


@dataclass(frozen=True)
class NightLoader:
    options: ReadOptions
    quality: QualityParams
    needs: Needs | None = None  # only these channels are read; without it, one of every role
    per_role: int = 1
    optional: OptionalInputs | None = None

    @classmethod
    def of(cls, method: Inference, options: ReadOptions, quality: QualityParams) -> Self:
        return cls(options, quality, method.needs, method.channels_per_role, method.optional)

    def load(self, night: Night, examined: ExaminedEcgs | None = None) -> Prepared:
        needs, has_beats = self.needs, night.beats is not None
        roles = roles_to_load(needs, has_beats=has_beats) if needs else INPUT_ROLES
        recording = read_night(night, roles=roles, per_role=self.per_role, options=self.options)
        # Where nothing fits, asking for the first choice gives the error that names what is absent.
        if needs:
            inputs = choose_inputs(needs, recording) or needs[0]
            masked = mask_faults(recording, inputs, self.quality, examined)
            return with_optional(masked, self.optional)
        present = inputs_present(recording)
        if any(ecg.rate_hz < MIN_RATE_HZ for ecg in recording.channels_of("ecg")):
            of_ecg = ("ecg",) if recording.beats_s is not None else ("ecg", "beats")
            present = tuple(name for name in present if name not in of_ecg)
        return mask_faults(recording, present or ("beats",), self.quality, examined)
