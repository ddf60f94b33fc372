"""What is expected of a night and of a cohort."""

from pydantic import Field

from apneaflow.shared.params import Params


class ValidateParams(Params):
    min_usable_hours: float = Field(
        default=0.25, ge=0, description="A night with less usable signal is excluded."
    )
    min_usable_share: float = Field(
        default=0.5,
        ge=0,
        le=1,
        description="A night is excluded when less of its recorded time is usable.",
    )
    min_heart_rate_bpm: float = Field(
        default=30.0, gt=0, description="A night with a lower median heart rate is excluded."
    )
    max_heart_rate_bpm: float = Field(
        default=150.0, gt=0, description="A night with a higher median heart rate is excluded."
    )
    max_set_aside_share: float = Field(
        default=0.5, ge=0, le=1, description="The run stops when more of the nights are excluded."
    )
    warn_fault_s: float = Field(
        default=60.0, ge=0, description="Warn when one kind of fault takes longer in a night."
    )
    warn_beat_gap_s: float = Field(
        default=0.0, ge=0, description="Warn when a night's gaps in the beats add up to more."
    )
    warn_bad_interval_share: float = Field(
        default=0.05, ge=0, le=1, description="Warn when more beat intervals are bad."
    )
    warn_irregularity: float = Field(
        default=0.15, gt=0, description="Warn when the rhythm is more irregular."
    )
    warn_dc_offset: float = Field(
        default=1.0, ge=0, description="Warn when an EEG's offset is more times its spread."
    )
