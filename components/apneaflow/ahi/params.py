"""How the AHI's interval is made."""

from pydantic import Field

from apneaflow.shared.params import Params


class AhiParams(Params):
    coverage: float = Field(
        default=0.9,
        ge=0.5,
        le=0.99,
        description="The interval's coverage: the share of subjects whose AHI should lie in it.",
    )
    # The error of a line from scorers' apnea minutes to the AHI, left out by subject, over 54
    # subjects of Apnea-ECG and ucddb. tests/ahi/test_label_error.py derives it.
    label_error: float = Field(
        default=0.86,
        ge=0,
        description="For a cohort without AHIs: how far scorers' apnea minutes leave the square "
        "root of the AHI open, as a standard deviation.",
    )
