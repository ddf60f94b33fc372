"""What a look at new nights found."""

from dataclasses import asdict, dataclass
from typing import Any

from apneaflow.drift.comparison import Comparison
from apneaflow.drift.profiles import Population


@dataclass(frozen=True)
class DriftFinding:
    cohort: str
    model: str
    simulated: bool
    nights: int  # that were compared
    nights_trained_on: int  # and so left out
    unread: dict[str, str]  # why, by recording
    comparison: Comparison
    reference: Population
    current: Population

    def to_dict(self) -> dict[str, Any]:
        """As `apneaflow drift --json` prints it: without any person's values."""
        own = {
            k: v for k, v in vars(self).items() if k not in ("comparison", "reference", "current")
        }
        return own | asdict(self.comparison)
