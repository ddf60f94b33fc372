"""How held-out nights' AHIs agree with their references."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from apneaflow.evaluate.predictions import EvaluatedNight
from apneaflow.reports.plots import GUIDE, plot


def agreement_plots(trials: Sequence[EvaluatedNight]) -> tuple[Markup, Markup] | None:
    """A scatter plot with each night's interval, and a Bland-Altman plot."""
    rated = [
        (trial.cohort, (trial.reference_ahi, trial.estimate.ahi, *trial.estimate.interval))
        for trial in trials
        if trial.estimate and trial.reference_ahi is not None
    ]
    if not rated:
        return None
    cohort = np.array([name for name, _ in rated])
    reference, estimate, low, high = np.array([values for _, values in rated]).T
    difference, top = estimate - reference, max(reference.max(), estimate.max())
    with plot("Reference AHI (/h)", "Estimated AHI (/h)") as scatter:
        scatter.axes.plot([0, top], [0, top], **GUIDE)
        scatter.axes.vlines(reference, low, high, color="#c9d1d9", linewidth=0.7, zorder=0)
        for name in np.unique(cohort):
            scatter.axes.scatter(
                reference[cohort == name], estimate[cohort == name], 12, label=name
            )
        scatter.axes.legend(loc="upper left")
    with plot("Mean of the two (/h)", "Estimate minus reference (/h)") as bland_altman:
        for name in np.unique(cohort):
            own = cohort == name
            bland_altman.axes.scatter((reference + estimate)[own] / 2, difference[own], 12)
        for spreads in (-1.96, 0, 1.96):
            bland_altman.axes.axhline(difference.mean() + spreads * difference.std(), **GUIDE)
    return scatter.svg, bland_altman.svg
