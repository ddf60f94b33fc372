"""Options that several commands share."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from apneaflow.shared.errors import InputError, suggest

if TYPE_CHECKING:
    from apneaflow.formats.options import ReadOptions


def _known_metric(name: str) -> str:
    from apneaflow.evaluate.ranking import RANKING_METRICS

    if name not in RANKING_METRICS:
        raise InputError(f"Unknown metric '{name}'. {suggest(name, RANKING_METRICS)}")
    return name


AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Worker processes; by default one a core.")
]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run nights and folds on this Dask scheduler.")
]
Metric = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        callback=_known_metric,
        help="auc, accuracy, sensitivity, specificity, f1, kappa or mcc.",
    ),
]
Channels = Annotated[
    list[str] | None,
    typer.Option("--channel", metavar="ROLE=LABEL", help="Take this channel for a role."),
]
Reading = Annotated[
    list[str] | None,
    typer.Option("--read", metavar="KEY=VALUE", help="A reading option, such as date_order=dmy."),
]
Database = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        envvar="APNEAFLOW_DATABASE",
        show_envvar=False,
        help="PostgreSQL, as postgresql://USER@HOST/NAME. By default the store's own database.",
    ),
]
Since = Annotated[
    datetime | None,
    typer.Option(
        metavar="YYYY-MM-DD", formats=["%Y-%m-%d"], help="Only a store's nights from this day on."
    ),
]


def read_options(channels: list[str] | None, reading: list[str] | None) -> "ReadOptions":
    from apneaflow.formats.options import parse_read_options

    return parse_read_options(channels or (), reading or ())
