"""The page of an experiment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from apneaflow.drift.comparison import Comparison
from apneaflow.evaluate.predictions import EvaluatedNight, Predictions
from apneaflow.evaluate.tables import curve_tables
from apneaflow.reports.page import render
from apneaflow.reports.plots import GUIDE, bars, plot, unit_square
from apneaflow.saved.manifest import Manifest
from apneaflow.shared.severity import SEVERITIES
from apneaflow.validate.validation import Validation


def experiment_page(
    *,
    metrics: Mapping[str, Any],
    predictions: Predictions,
    manifest: Manifest,
    validation: Validation,
    drift: Mapping[str, Comparison],
    leak_check: Mapping[str, Any] | None,
) -> str:
    return render(
        "experiment.html",
        title=metrics["experiment"],
        metrics=metrics,
        manifest=manifest,
        validation=validation,
        drift=drift,
        leak_check=leak_check,
        nights_file="nights.csv",
        **metric_plots(predictions),
        people=_people(predictions),
        findings={
            name.replace("_", " ").capitalize(): bars(found, "")
            if isinstance(found, dict)
            else found
            for name, found in manifest.findings.items()
        },
    )


def metric_plots(predictions: Predictions) -> dict[str, Any]:
    """What window_metrics.html and ahi_metrics.html draw."""
    plots: dict[str, Any] = {
        "ahi_plots": agreement_plots(predictions.setting.trials),
        "severities": SEVERITIES,
    }
    if not len(predictions.rows.label):
        return plots
    (_, roc), (_, calibration) = curve_tables(predictions)
    return plots | {
        "roc": unit_square(roc, "False positive rate", "True positive rate"),
        "calibration": unit_square(calibration, "Predicted probability", "Observed share", "o"),
    }


def _people(predictions: Predictions) -> list[dict[str, Any]]:
    """Each subject's result, the worst first."""
    trials, subjects = predictions.setting.trials, []
    for rows in predictions.rows_of.values():
        own = [trials[index] for index in np.unique(predictions.rows.trial[rows])]
        subjects.append(
            {
                "cohort": own[0].cohort,
                "subject": own[0].subject,
                "recordings": [*dict.fromkeys(trial.recording for trial in own)],
                "trained_on": any(trial.person_in_training for trial in own),
                "windows": len(rows),
                **predictions.tally(rows).metrics(),
            }
        )
    return sorted(subjects, key=lambda subject: subject["accuracy"] or 0)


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
