"""Plots as inline SVG, the same bytes on every run."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from markupsafe import Markup

COLOURS = ("#1f6fb2", "#c2571a", "#2e8b57", "#7b4fa3", "#8a6d1d", "#b23a66")
GUIDE = {"color": "#8b949e", "linewidth": 0.8, "linestyle": "--", "zorder": 0}

# These follow the page into dark mode.
_VARIABLES = {
    "#1c2530": "ink",
    "#ffffff": "paper",
    "#c9d1d9": "line",
    **dict(
        zip(COLOURS, ("blue", "obstructive", "good", "central", "snoring", "heart"), strict=True)
    ),
}
_THEMED = re.compile(f"((?:fill|stroke): )({'|'.join(_VARIABLES)})")
_INKED = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")

_STYLE = {
    **dict.fromkeys(_INKED, "#1c2530"),
    "svg.fonttype": "none",
    "svg.hashsalt": "apneaflow",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


class Plot:
    axes: Any
    svg: Markup


@contextmanager
def plot(xlabel: str, ylabel: str, size: tuple[float, float] = (3.9, 3.5)) -> Iterator[Plot]:
    """Draw on `axes` inside the block; `svg` is there after it."""
    from cycler import cycler
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context({**_STYLE, "axes.prop_cycle": cycler(color=COLOURS)}):
        figure, result, text = Figure(size, layout="constrained"), Plot(), io.StringIO()
        result.axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
        yield result
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
        )
    svg = text.getvalue()[text.getvalue().index("<svg") :]
    result.svg = Markup(_THEMED.sub(lambda found: f"{found[1]}var(--{_VARIABLES[found[2]]})", svg))


def unit_square(
    rows: Sequence[Sequence[Any]], xlabel: str, ylabel: str, marker: str = ""
) -> Markup:
    """A curve for each class, from rows of (class, x, y), beside the diagonal."""
    with plot(xlabel, ylabel) as drawn:
        drawn.axes.plot([0, 1], [0, 1], **GUIDE)
        for name in dict.fromkeys(row[0] for row in rows):
            x, y = zip(*(row[1:3] for row in rows if row[0] == name), strict=True)
            drawn.axes.plot(x, y, marker=marker, markersize=4, label=name)
        if rows:
            drawn.axes.legend(loc="lower right")
    return drawn.svg


def bars(values: Mapping[str, float], xlabel: str) -> Markup:
    with plot(xlabel, "", (7.0, 0.7 + 0.2 * len(values))) as drawn:
        drawn.axes.barh([*values], [*values.values()])
        drawn.axes.set_ylim(len(values) - 0.4, -0.6)
    return drawn.svg
