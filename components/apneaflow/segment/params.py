"""How a night is cut and labelled."""

from pydantic import Field

from apneaflow.shared.params import Params
from apneaflow.shared.windows import Target


class WindowParams(Params):
    target: Target = Field(default="apnea", description="What a window is labelled with.")
    length_s: int | None = Field(
        default=60, ge=1, le=3600, description="A window's length; null takes the whole night."
    )
    min_event_s: float = Field(
        default=5.0, gt=0, description="A window is apnea when it holds this much of timed events."
    )
    continuous_event: bool = Field(
        default=False, description="That time must be one stretch, not the sum of several."
    )
    normal_from_sleep_only: bool = Field(
        default=False, description="A normal window outside scored sleep gets no label."
    )
    min_usable_share: float = Field(
        default=0.5, gt=0, le=1, description="A window with less usable signal is masked."
    )
    max_unusable_s: float = Field(
        default=600.0,
        ge=0,
        description="Masked windows are predicted from their neighbours for this long; "
        "longer spans are declined.",
    )
