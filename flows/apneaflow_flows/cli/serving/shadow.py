from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apneaflow.service.settings import Settings
from apneaflow.shared.errors import counted
from apneaflow_flows.cli.options import AsJson, Database, Since
from apneaflow_flows.cli.output import print_json, show

if TYPE_CHECKING:
    from apneaflow.service.watching import ShadowComparison


def shadow(
    store: Annotated[
        Path, typer.Argument(metavar="[STORE]", help="The folder of a service's store.")
    ] = Settings.store,
    database: Database = None,
    since: Since = None,
    as_json: AsJson = False,
) -> None:
    """Compare the challenger of `serve --shadow` with the model in service."""
    from apneaflow.service.store.opening import open_store
    from apneaflow.service.watching import compare_with_shadow

    comparisons, unmatched = compare_with_shadow(open_store(store, database), since)
    if as_json:
        print_json({"comparisons": [*map(asdict, comparisons)], "without_shadow": unmatched})
        return
    for each in comparisons:
        show("\n  ".join(_lines(each)))
    if unmatched:
        show(f"Answers that no challenger was compared with: {unmatched}.")
    show("This is agreement, not accuracy: `apneaflow assess` measures a model against a scorer.")


def _lines(found: "ShadowComparison") -> Iterator[str]:
    from apneaflow.reports.wording import SIMULATED

    yield f"{found.shadow} in the shadow of {found.served}, on {counted(found.nights, 'night')}"
    yield (
        f"Both gave an AHI on {found.both}, only the served model on {found.only_served}, "
        f"and only the challenger on {found.only_shadow}."
    )
    if found.both:
        yield (
            f"The challenger's AHI differs by {found.mean_difference:+.1f} events/h on average, "
            f"and by {found.mean_absolute_difference:.1f} regardless of sign."
        )
        if limits := found.limits_of_agreement:
            yield f"95% limits of agreement: {limits[0]:+.1f} to {limits[1]:+.1f} events/h."
        else:
            yield "These are too few nights for limits of agreement."
        yield (
            f"The severity is the same on {found.same_severity} of {found.both}. It raises "
            f"{found.raised_to_15} to an AHI of 15 or more, and lowers {found.lowered_below_15} "
            "below 15."
        )
    if found.largest:
        yield "The largest differences, served and challenger:"
        yield from (f"  {n.id}  {n.served_ahi:5.1f}  {n.shadow_ahi:5.1f}" for n in found.largest)
    if found.simulated:
        yield SIMULATED
