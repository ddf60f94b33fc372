"""The thresholds of signal quality."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import Field

from apneaflow.shared.params import Params, stored_params


class QualityParams(Params):
    _old_meanings: ClassVar[Mapping[str, Any]] = {
        "mask_fibrillation": False,
        "pool_breathing": False,
    }

    max_clipped_share: float = Field(
        default=0.3,
        gt=0,
        le=1,
        description="A second is clipped when more of its samples lie at the amplifier's limits.",
    )
    max_hum_share: float = Field(
        default=0.9,
        gt=0,
        le=1,
        description="A waveform is lost to hum when more of its power lies at 50 or 60 Hz.",
    )
    min_qrs_contrast: float = Field(
        default=6.0,
        ge=1,
        le=50,
        description="An ECG is noise when its peaks are fewer times its background level.",
    )
    min_heart_rate_bpm: float = Field(
        default=20.0, ge=10, le=50, description="A slower beat or pulse is implausible."
    )
    max_heart_rate_bpm: float = Field(
        default=220.0, ge=120, le=300, description="A faster beat or pulse is implausible."
    )
    max_beat_gap_s: float = Field(
        default=5.0, ge=2, le=600, description="A longer time without a beat is a dropout."
    )
    max_bad_interval_share: float = Field(
        default=0.6,
        gt=0,
        le=1,
        description="Beats are masked where bad intervals fill more of the minute around them.",
    )
    mask_fibrillation: bool = Field(
        default=True,
        description="Mask beats that are irregular without a pattern, as in atrial fibrillation.",
    )
    pool_breathing: bool = Field(
        default=True,
        description="Breathing is usable where any airflow sensor or belt shows it, not only all.",
    )
    min_spo2_percent: float = Field(
        default=25.0, ge=1, le=70, description="A lower SpO2 is implausible."
    )
    max_spo2_fall_percent: float = Field(
        default=20.0,
        ge=2,
        le=100,
        description="A steady SpO2 cannot drop further from one reading to the next.",
    )
    max_constant_s: int = Field(
        default=3600,
        ge=60,
        le=86400,
        description="SpO2, pulse rate or transit time is flat when it holds one value for longer.",
    )


def stored_quality(stored: Mapping[str, Any] | None) -> QualityParams:
    """The `quality` section of a model's manifest."""
    return stored_params(QualityParams, stored, "quality")
