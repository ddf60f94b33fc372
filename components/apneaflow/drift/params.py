"""When a difference counts as drift."""

from pydantic import Field

from apneaflow.shared.params import Params


class DriftParams(Params):
    false_alarm_rate: float = Field(
        default=0.05,
        gt=0,
        lt=1,
        description="The chance that a comparison of like subjects flags any statistic at all.",
    )
