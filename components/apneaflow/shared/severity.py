"""The clinical classes of the apnea-hypopnea index."""

import bisect

SEVERITIES = ("normal", "mild", "moderate", "severe")
MILD_AHI, MODERATE_AHI, SEVERE_AHI = SEVERITY_LIMITS = (5.0, 15.0, 30.0)


def severity_index(ahi: float) -> int:
    return bisect.bisect_right(SEVERITY_LIMITS, ahi)


def severity_of(ahi: float) -> str:
    return SEVERITIES[severity_index(ahi)]
