"""What the routes of manual scoring take and give."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from apneaflow.service.schemas import Line, Utc
from apneaflow.service.store.nights import State
from apneaflow.shared.annotations import EventKind, MadeBy, Span
from apneaflow.shared.detections import DetectedEvent
from apneaflow.shared.night_score import Notice, Status
from apneaflow.shared.recording import Role

LONGEST_EVENT_S = 600
NOT_REVIEWED = "not reviewed"  # the reason of an excluded span
_MOST = 20_000

Seconds = Annotated[float, Field(ge=0, le=1e8, allow_inf_nan=False, strict=True)]
Comment = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=2000, pattern=r"^[^\x00]*$")
]


class MarkedEvent(BaseModel):
    onset_s: Seconds
    duration_s: Annotated[Seconds, Field(gt=0, le=LONGEST_EVENT_S)]
    kind: EventKind
    made_by: MadeBy = Field("person", description="The model's, for as long as it is unchanged.")


class Exclusion(BaseModel):
    onset_s: Seconds
    duration_s: Annotated[Seconds, Field(gt=0)]
    reason: Line = Field(
        "artefact", description="`before lights off` and `after lights on` mark the lights."
    )


class Scoring(BaseModel):
    events: list[MarkedEvent] = Field(max_length=_MOST)
    excluded: list[Exclusion] = Field([], max_length=_MOST)
    whole_night: bool | None = Field(
        None,
        description="A person scored the whole night: the events count over all recorded time "
        "that is not excluded, and take the place of an estimated AHI. If it is left out, it "
        "stays as it is, and turns on when other events replace all those that a model timed.",
    )


class Indices(BaseModel):
    """The part of a night's result that a scorer watches."""

    status: Status
    reason: str | None = None
    ahi: float | None = None
    ahi_interval: tuple[float, float] | None = None
    is_estimate: bool = False
    severity: str | None = None
    analysed_hours: float = 0
    time_basis: Literal["sleep", "recorded"] | None = None
    events: int | None = None
    per_hour: dict[str, float] = Field(default={}, description="By kind of event.")
    odi3: float | None = None
    minutes_under_90: float | None = None
    notices: tuple[Notice, ...] = ()


class SavedScoring(Scoring):
    state: State
    version: int
    blind: bool
    edited_at: Utc | None
    edited_by: str | None
    signed_by: str | None
    indices: Indices
    reviewed: list[tuple[float, float]] = Field(description="The stretches that were looked at.")


class Probabilities(BaseModel):
    start_s: float
    step_s: float
    values: list[float | None]


class Automatic(BaseModel):
    """What the night was first scored as. No edit changes it."""

    times_events: bool
    whole_night: bool = Field(description="A scorer's events came with the upload.")
    events: list[DetectedEvent]
    candidates: list[DetectedEvent] = Field(description="Those that the model did not count.")
    excluded: list[Span]
    apnea_probability: Probabilities | None = Field(description="Where no events are timed.")
    indices: Indices


class ChannelView(BaseModel):
    label: str
    role: str
    unit: str
    rate_hz: float
    samples: int
    excursion: float = Field(description="The usual range within 30 s, to scale it by.")
    excursions: list[float] = Field([], description="The same, around each 5 minutes in turn.")


class Layout(BaseModel):
    """What it takes to page through a night."""

    duration_s: float
    clock_s: float | None = Field(description="The start, in seconds of the day.")
    clock_change: dict[str, float] | None
    channels: list[ChannelView]
    stages: list[tuple[float, float, str]] = Field(description="Start, duration and stage.")


class Samples(BaseModel):
    start_s: float
    step_s: float
    values: str = Field(description="Base64 of little-endian float32; NaN where missing.")


class SignalPage(BaseModel):
    channels: list[Samples] = Field(description="In the order of the layout.")


class Reviewed(BaseModel):
    reviewed: list[Annotated[list[Seconds], Field(min_length=2, max_length=2)]] = Field(
        max_length=_MOST, description="Each from and to."
    )


class Signer(BaseModel):
    name: Line = Field("", description="With tokens, the token's name is taken.")


class Signature(Signer):
    comment: Comment | None = None


class Changes(BaseModel):
    """From the automatic scoring to a signed one, outside the time that a person excluded."""

    kept: int = 0
    adjusted: int = Field(default=0, description="Given other edges or another type.")
    deleted: int = 0
    added: int = 0
    automatic_ahi: float | None = None
    signed_ahi: float | None = None


class Version(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    version: int
    opened_at: Utc
    opened_by: str | None
    signed_at: Utc | None
    signed_by: str | None
    comment: str | None
    blind: bool | None
    indices: Indices
    changes: Changes | None


class ModelCorrections(BaseModel):
    model: str
    in_service: bool
    blind: bool = Field(description="These nights were scored without seeing the model's events.")
    nights: int
    kept: int
    adjusted: int
    deleted: int
    added: int
    compared_nights: int = Field(description="Those with both an automatic and a person's AHI.")
    mean_ahi_change: float | None = Field(description="Signed less automatic.")
    mean_absolute_ahi_change: float | None
    severity_changed: int


class FileChannel(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    label: str
    role: Role | None
    rate_hz: float
    unit: str


class Retry(BaseModel):
    channel: list[Line] = Field([], max_length=20, description="ROLE=LABEL")
    read: list[Line] = Field([], max_length=20, description="KEY=VALUE")
