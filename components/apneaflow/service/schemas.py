"""What the routes take and give, as OpenAPI describes it."""

import typing
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    create_model,
    model_validator,
)

from apneaflow.service.store.nights import State
from apneaflow.service.store.worklist import Need, reasons_of
from apneaflow.service.upload import SIDE_FILES
from apneaflow.shared.night_score import NightScore

Utc = Annotated[datetime, AfterValidator(lambda time: time.replace(tzinfo=UTC))]
Line = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")
]


class Problem(BaseModel):
    detail: str = Field(description="The cause, in words for a person.")


class Window(BaseModel):
    start_s: float
    duration_s: float
    probability: float | None = Field(None, description="Of apnea, for a model of two classes.")
    probabilities: dict[str, float] | None = Field(None, description="For more classes.")
    masked: bool


_RESULT_FIELDS: dict[str, Any] = {
    name: (list[Window] if name == "windows" else kind, ...)
    for name, kind in typing.get_type_hints(NightScore).items()
}
Result = create_model("Result", __doc__="A night's object of `score --json`.", **_RESULT_FIELDS)


class Night(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: str
    state: State
    reason: str | None = Field(description="Why it failed.")
    name: str
    subject: str | None
    created_at: Utc
    uploaded_by: str | None = Field(description="The name of the token that sent it.")
    model: str | None
    ahi: float | None
    severity: str | None
    simulated: bool
    in_work: Annotated[bool, BeforeValidator(bool)] = Field(
        validation_alias="claimed_by", description="It is queued, and a worker has taken it."
    )
    needs_person: Annotated[list[Need], BeforeValidator(reasons_of)] = Field(
        validation_alias="need"
    )
    blind: bool
    version: int
    edited_at: Utc | None
    edited_by: str | None
    signed_by: str | None

    @property
    def is_withheld(self) -> bool:
        """Its only result so far is the automatic one, which a blind scorer must not see."""
        return self.blind and self.edited_at is None and self.state != "signed"

    @model_validator(mode="after")
    def _withhold(self) -> Self:
        if self.blind:
            self.needs_person = []
        if self.is_withheld:
            self.ahi = self.severity = None
        return self


class NightWithResult(Night):
    result: Result | None  # type: ignore[valid-type]


class Worklist(BaseModel):
    nights: list[Night]
    total: int = Field(description="On all pages.")
    offset: int
    limit: int


class Health(BaseModel):
    status: Literal["ok", "degraded", "down"] = Field(
        description="degraded: nights are scored, but not by the current release."
    )
    model: str = Field(description="NAME@VERSION for a release; `shipped` without --model.")
    shadow: str | None
    problems: list[str]
    version: str


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {status: {"model": Problem} for status in statuses}


def _texts(description: str) -> dict[str, Any]:
    return {"type": "array", "items": {"type": "string"}, "description": description}


_FILE = {"type": "string", "format": "binary"}
_SIDES = {
    "stages": "A hypnogram, or the word auto.",
    "beats": "Beat times, in place of detecting them.",
    "events": "A scorer's events, to count in place of the model's.",
    "reference": "A scorer's events or minute labels, to compare with.",
}
_FORM = {
    "files": {"type": "array", "items": _FILE, "minItems": 1, "description": "One night's files."},
    **{name: _FILE | {"description": _SIDES[name]} for name in SIDE_FILES},
    "hypopneas": {"type": "string", "enum": ["3%", "4%", "3", "4"]},
    "positions": {"type": "string", "description": "The position's codes: 1=supine,2=left."},
    "subject": {"type": "string", "description": "Whose night it is."},
    "channel": _texts("ROLE=LABEL, as for `score --channel`."),
    "read": _texts("KEY=VALUE, as for `score --read`."),
}
# The routes read the body themselves, as it arrives, so FastAPI cannot derive this.
UPLOAD = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {
                "schema": {"type": "object", "required": ["files"], "properties": _FORM}
            }
        },
    }
}
