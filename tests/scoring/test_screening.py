import pytest

from apneaflow.scoring.screening import screening_of


@pytest.mark.parametrize(
    ("ahi", "interval", "chance", "expected"),
    [
        (3, (0, 18), 0.08, "unlikely"),
        (9, (0, 25), 0.3, "unclear"),
        (20, (8, 32), 0.7, "unclear"),
        (30, (12, 48), 0.9, "likely"),
        (16, (1, 20), 0.1, "unclear"),
        (6, (2, 14.9), None, "unlikely"),
        (6, (2, 15), None, "unclear"),
        (25, (14.9, 40), None, "unclear"),
        (25, (15, 40), None, "likely"),
    ],
)
def test_the_probability_decides_or_else_the_interval(ahi, interval, chance, expected):
    assert screening_of(ahi, interval, chance) == expected
