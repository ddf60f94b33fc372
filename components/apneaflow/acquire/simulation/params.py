"""The settings of a simulated cohort."""

from typing import Self

from pydantic import Field, model_validator

from apneaflow.shared.params import Params


class SimulationParams(Params):
    people: int = Field(default=16, ge=1, le=10_000, description="How many subjects to simulate.")
    nights_per_person: int = Field(default=1, ge=1, le=100, description="Nights of each subject.")
    hours: float = Field(default=3.0, ge=0.1, le=24, description="The length of a night.")
    seed: int = Field(default=0, ge=0, description="The same seed gives the same nights.")
    eeg_event_band_hz: tuple[float, float] = Field(
        default=(18.0, 22.0), description="The EEG band whose power rises during an event."
    )
    unrelated_labels: bool = Field(
        default=False,
        description="Draw the signals from another night than the labels, so that there is "
        "nothing to learn.",
    )

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        low, high = self.eeg_event_band_hz
        if not 0.5 <= low <= high - 0.5 <= 59.5:
            raise ValueError("eeg_event_band_hz must lie in 0.5..60 Hz and span at least 0.5 Hz")
        return self
