"""The first step of scoring: a night's signals, masked and cut into windows for one model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from apneaflow.ahi.counting import Count
from apneaflow.quality.loading import choose_inputs, roles_to_load
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.optional import with_optional
from apneaflow.reports.wording import SHUFFLED
from apneaflow.scoring.guards import length_findings, signal_findings
from apneaflow.scoring.items import NightItems
from apneaflow.scoring.manual import Scoring
from apneaflow.scoring.night_file import NightFile
from apneaflow.scoring.oxygen import Oxygen
from apneaflow.scoring.saved_model import Model, SavedModel, shipped_model
from apneaflow.scoring.sleep_time import StagesFrom
from apneaflow.scoring.therapy import therapy_seconds
from apneaflow.segment.grid import cut_windows
from apneaflow.shared.arrays import Mask
from apneaflow.shared.detections import Basis, Detections, Hypopneas
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Finding, Input, Prepared
from apneaflow.shared.recording import Recording, Role

SHOWN_BESIDE: tuple[Role, ...] = ("spo2", "pulse_rate")


@dataclass(frozen=True)
class Counting:
    """What the user asked of the count."""

    stages_from: StagesFrom | None = None  # with it, only sleep is counted
    hypopneas: Hypopneas | None = None
    advice: Finding | None = None  # on how sleep time could be counted
    events: Scoring | None = None  # counted in place of the model's
    reference: Scoring | None = None
    positions: Mapping[float, str] = field(default_factory=dict)  # the codes' names
    describes: bool = False  # an ECG is read for the heart rate alone


class PreparedNight:
    """A night that is ready for `Model.detect` and `summarize`. Get one from `prepare`."""

    def __init__(
        self,
        saved: SavedModel,
        signals: Prepared,
        inputs: Sequence[Input],
        counting: Counting,
        findings: Sequence[Finding] = (),
        therapy: Mask | None = None,
    ) -> None:
        self.saved, self.counting, self.hypopneas = saved, counting, counting.hypopneas
        # The report shows all signals; the model sees its own inputs only.
        self.signals, self.oxygen = signals, Oxygen(signals)
        self.own = replace(
            signals,
            usable_by_input={name: signals.usable_by_input[name] for name in inputs},
            faults=tuple(fault for fault in signals.faults if fault.input in inputs),
        )
        self.therapy = therapy  # the seconds in which it was on
        self.windows = cut_windows(self.own.usable, saved.window_params)
        self.stages = (self.recording.annotations.stages or ()) if counting.stages_from else None
        of_reading = (Finding("reading", {"text": text}) for text in self.recording.warnings)
        self.findings = [*of_reading, *findings, *self._guarded()]
        self.items = NightItems(signals, counting.positions)
        self.model_reason: str | None = None
        self.of_choice: list[Finding] = []  # what the choice among the shipped models found

    @property
    def recording(self) -> Recording:
        """With the channels that were loaded. Their unusable samples are NaN."""
        return self.signals.recording

    @property
    def model(self) -> Model:
        """The one that it was prepared for."""
        return Model(self.saved)

    @cached_property
    def by_oximetry(self) -> Detections | None:
        """What the shipped model of SpO2 finds, for a second opinion."""
        if "spo2" not in self.signals.usable_by_input:
            return None
        alone = replace(self.signals, optional=None, pools_breathing=False)  # it cannot do without
        night = PreparedNight(shipped_model("oximetry"), alone, ["spo2"], Counting())
        return night.model.detect(night)

    def _guarded(self) -> Iterator[Finding]:
        manifest = self.saved.manifest
        yield from signal_findings(self.own)
        if shuffled := manifest.metrics.get("shuffled"):
            yield Finding("shuffled_baseline", {"text": SHUFFLED[shuffled]})
        if manifest.ahi:
            hours = Count(Detections(basis=Basis(self.windows)), self.stages).hours
            lengths = length_findings(hours, by_sleep=self.stages is not None)
            yield from (finding for finding in lengths if finding.refuses)
        if self.windows.masked.all():
            yield Finding("no_usable_window", {"seconds": self.windows.duration_s}, refuses=True)

    def __repr__(self) -> str:
        return f"<PreparedNight {self.recording.name} for {self.saved.name}>"


def prepare_for(
    model: SavedModel, file: NightFile, counting: Counting, beside: Sequence[Input] = ()
) -> PreparedNight:
    """Under the model's own limits of quality. `beside` is shown, if it can be read."""
    needs, has_beats = model.manifest.needs, file.recording.beats_s is not None
    inputs = choose_inputs(needs, file.recording) or needs[0]
    roles = roles_to_load(((*inputs, *beside),), has_beats=has_beats)
    try:
        recording = file.load(roles, model.method.channels_per_role)
        shown = [role for role in SHOWN_BESIDE if recording.channels_of(role)]
        signals = mask_faults(recording, [*inputs, *beside, *shown], model.quality)
    except InputError as error:
        if not beside:
            raise
        night = prepare_for(model, file, counting)
        night.of_choice.append(Finding("rhythm_not_shown", {"cause": str(error)}))
        return night
    signals = with_optional(signals, model.method.optional)
    night = PreparedNight(model, signals, inputs, counting, file.findings, therapy_seconds(file))
    if counting.describes:
        night.items.find_beats(file, model.quality)
    return night
