"""The page of `apneaflow compare`, and the table that the terminal shares with it."""

import numpy as np
from markupsafe import Markup

from apneaflow.evaluate.ranking import Ranked, Ranking
from apneaflow.reports.page import render
from apneaflow.reports.plots import COLOURS, GUIDE, plot
from apneaflow.reports.wording import METRIC_NAMES, figure, figure_with_interval


def ranking_page(ranking: Ranking) -> str:
    return render(
        "ranking.html",
        title=f"Experiments by {METRIC_NAMES[ranking.metric]}",
        ranking=ranking,
        table=ranking_table(ranking),
        differences=_differences_plot(ranking),
    )


def ranking_table(ranking: Ranking) -> list[list[str]]:
    """The header, then a row an experiment."""
    header = ["Experiment", "Method", "Protocol", "People", METRIC_NAMES[ranking.metric]]
    rows = [[*header, "Coverage", "Against the first", "People better/worse"]]
    for each in ranking.experiments:
        metrics = each.metrics
        marks = "".join(f" ({mark})" for mark in ("simulated", "quick") if metrics[mark])
        seen = metrics["test_people_also_trained_on"]
        rows.append(
            [
                each.name + marks,
                metrics["method"],
                metrics["protocol"],
                str(metrics["people"]) + (f" ({seen} trained on)" if seen else ""),
                figure_with_interval(metrics, ranking.metric),
                figure(metrics["coverage"], "coverage"),
                *_paired_cells(each),
            ]
        )
    return rows


def _paired_cells(each: Ranked) -> tuple[str, str]:
    paired = each.against_first
    if paired is None or paired.difference is None:
        return "", ""
    limits = " ({:+.3f} to {:+.3f})".format(*paired.interval) if paired.interval else ""
    values = paired.by_person.values()
    return (
        f"{paired.difference:+.3f}{limits}",
        f"{sum(value > 0 for value in values)}/{sum(value < 0 for value in values)} of {paired.people}",
    )


def _differences_plot(ranking: Ranking) -> Markup | None:
    paired = {each.name: each.against_first for each in ranking.experiments if each.against_first}
    if not paired:
        return None
    label = f"{METRIC_NAMES[ranking.metric]} minus that of {ranking.experiments[0].name}"
    with plot(label, "", (8.5, 0.9 + 0.6 * len(paired))) as drawn:
        drawn.axes.axvline(0, **GUIDE)
        for row, found in enumerate(paired.values()):
            values = [*found.by_person.values()]
            spread = np.random.default_rng(0).uniform(-0.3, 0.05, len(values))
            drawn.axes.scatter(values, row + spread, 12, color=COLOURS[0], alpha=0.6)
            if found.interval:
                drawn.axes.plot(found.interval, [row + 0.22] * 2, color=COLOURS[1], linewidth=2)
                drawn.axes.plot(found.difference, row + 0.22, "D", color=COLOURS[1])
        drawn.axes.set_yticks(range(len(paired)), [*paired])
        drawn.axes.set_ylim(len(paired) - 0.5, -0.5)
    return drawn.svg
