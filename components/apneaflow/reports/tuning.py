"""A search's trials and its result, as lines of text."""

import json

from apneaflow.reports.wording import METRIC_NAMES, QUICK, SIMULATED, aligned, figure
from apneaflow.shared.errors import counted
from apneaflow.tune.search import ROUNDS, Attempt, SearchSettings, Tuning


def trial_line(attempt: Attempt, settings: SearchSettings) -> str:
    start = f"Trial {attempt.number} of {settings.trials}:"
    if attempt.state == "failed":
        return f"{start} failed. {attempt.reason}"
    score = f"{METRIC_NAMES[settings.metric]} {figure(attempt.scores[-1], settings.metric)}"
    dropped = f", dropped after round {len(attempt.scores)} of {len(ROUNDS)}"
    return f"{start} {score}{dropped if attempt.state == 'dropped' else ''}"


def tuning_lines(tuning: Tuning) -> list[str]:
    metric, best = tuning.settings.metric, tuning.best
    rows = [["", "current"], [METRIC_NAMES[metric], figure(tuning.current_score, metric)]]
    rows += [[f"model.{key}", json.dumps(value)] for key, value in tuning.current_values.items()]
    if best:
        values = map(json.dumps, best.values.values())
        cells = [f"trial {best.number}", figure(best.scores[-1], metric), *values]
        rows = [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    return [
        f"{tuning.experiment}: {counted(len(tuning.trials), 'trial')} of {tuning.method}, "
        f"on inner folds of {len(tuning.people)} subjects",
        f"{tuning.fits_run} fits run; {tuning.fits_reused} kept from earlier, "
        "with the same data, parameters and code",
        *aligned(rows),
        *([] if best else ["No trial beat the current hyperparameters."]),
    ]


def tuning_cautions(tuning: Tuning) -> list[str]:
    lines = [SIMULATED] * tuning.simulated
    if tuning.quick:
        lines.append(f"{QUICK} Its best hyperparameters may not be those of the full model.")
    lines.append(
        "The best score of a search flatters its hyperparameters: do not report it as accuracy."
    )
    if tuning.test_people_tuned_on:
        lines.append(
            f"{tuning.test_people_tuned_on} of the {tuning.test_people} subjects whom "
            f"{tuning.experiment} is tested on were tuned on, so with these hyperparameters "
            "its metrics overstate what a new patient gets."
        )
    return lines
