"""The page of `apneaflow compare`, and the tables that the terminal shares with it."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from apneaflow.evaluate.pairing import PairedDifference
from apneaflow.evaluate.ranking import Ranked, Ranking
from apneaflow.reports.page import render
from apneaflow.reports.plots import COLOURS, GUIDE, plot
from apneaflow.reports.wording import METRIC_NAMES, figure, figure_with_interval, marks, term

Table = list[list[str]]  # the header, then the rows

_SHUFFLED_MARKS = {"labels": "shuffled", "within_stage": "shuffled within stage"}


def ranking_page(ranking: Ranking) -> str:
    return render(
        "ranking.html",
        title=f"Experiments by {METRIC_NAMES[ranking.metric]}",
        ranking=ranking,
        cautions=_cautions(ranking),
        table=ranking_table(ranking),
        paired=paired_table(ranking),
        differences=_differences_plot(ranking),
    )


def ranking_table(ranking: Ranking) -> Table:
    rows = [
        ["Experiment", "Method", "Protocol", "Subjects", METRIC_NAMES[ranking.metric], "Coverage"]
    ]
    for each in ranking.experiments:
        metrics = each.metrics
        seen = metrics["test_people_also_trained_on"]
        rows.append(
            [
                _marked_name(each),
                metrics["method"],
                metrics["protocol"],
                str(metrics["people"]) + (f" ({seen} trained on)" if seen else ""),
                figure_with_interval(metrics, ranking.metric),
                figure(metrics["coverage"], "coverage"),
            ]
        )
    return rows


def paired_table(ranking: Ranking) -> Table:
    """Empty where no experiment can be paired with the first."""
    first = ranking.experiments[0]
    header = [f"Against {first.name}", "Difference", "Subjects better/worse"]
    header += [f"Bayesian mean ({first.metrics['confidence']:.0%} HDI)", "P(better)"]
    rows = [
        [_marked_name(each), *_paired_cells(each.against_first)]
        for each in ranking.experiments
        if each.against_first
    ]
    return [header, *rows] if rows else []


def _cautions(ranking: Ranking) -> list[str]:
    """Each with the experiments that it is meant for."""
    names: dict[str, list[str]] = {}
    for each in ranking.experiments:
        for line in marks(each.metrics):
            names.setdefault(line, []).append(each.name)
    return [f"{line} ({', '.join(names[line])})" for line in names] + ranking.warnings


def _marked_name(each: Ranked) -> str:
    words = [word for word in ("simulated", "quick") if each.metrics[word]]
    if shuffled := each.metrics["shuffled"]:
        words.append(_SHUFFLED_MARKS[shuffled])
    return each.name + (f" ({', '.join(words)})" if words else "")


def _paired_cells(paired: PairedDifference) -> list[str]:
    values, found = paired.by_person.values(), paired.bayesian
    better, worse = sum(value > 0 for value in values), sum(value < 0 for value in values)
    cells = [_signed(paired.difference, paired.interval), f"{better}/{worse} of {len(values)}"]
    if found is None:
        return [*cells, "n/a", "n/a"]
    mean = _signed(found.mean, found.highest_density_interval)
    return [
        *cells,
        f"{mean}, {found.count} {term(found.over)}",
        figure(found.probability_above_zero),
    ]


def _signed(value: float | None, interval: Sequence[float | None] | None) -> str:
    if value is None:
        return "n/a"
    limits = " to ".join(f"{limit:+.3f}" for limit in interval or ())
    return f"{value:+.3f}" + (f" ({limits})" if limits else "")


def _differences_plot(ranking: Ranking) -> Markup | None:
    paired = {
        _marked_name(each).replace(" (", "\n("): each.against_first
        for each in ranking.experiments
        if each.against_first
    }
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
