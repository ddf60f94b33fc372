from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apneaflow.service.settings import STORE_FILE
from apneaflow.shared.errors import InputError, counted
from apneaflow.shared.workspace import Workspace
from apneaflow_flows.cli.options import (
    AsJson,
    Channels,
    Database,
    Jobs,
    Reading,
    Since,
    read_options,
)
from apneaflow_flows.cli.output import print_json, short_path, show, warn

if TYPE_CHECKING:
    from apneaflow.drift.evidence import DriftFinding
    from apneaflow.formats.options import ReadOptions


def drift(
    cohort: Annotated[
        str,
        typer.Argument(
            metavar="COHORT", help="A cohort.csv, a built-in cohort, or a service's store."
        ),
    ],
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR", help="By default the current release, or a store's last model."
        ),
    ] = None,
    channel: Channels = None,
    read: Reading = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the page goes; by default reports/.")
    ] = None,
    jobs: Jobs = None,
    database: Database = None,
    since: Since = None,
    as_json: AsJson = False,
) -> None:
    """Compare new nights with those that a model learned from. Exits with 1 on drift."""
    from apneaflow.drift.evidence import History
    from apneaflow.pipeline.monitoring import save_check
    from apneaflow.reports.drift import drift_lines

    found, is_store = Workspace.find(Path.cwd()), Path(cohort, STORE_FILE).is_file()
    if is_store and (channel or read):
        raise InputError("A store's nights have been read: --channel and --read are for a cohort.")
    if since and not is_store:
        raise InputError(f"--since is for the store of a service, and {cohort} is none.")
    finding, warnings = (
        _in_store(Path(cohort), database, model, since, found)
        if is_store
        else _in_cohort(cohort, model, read_options(channel, read), jobs, found)
    )
    folder = out or (found.root if found else Path()) / "reports"
    page = (folder / f"{finding.cohort}-drift.html").absolute()
    history = History(found.monitoring if found else page.parent / "monitoring")
    evidently = save_check(finding, page, history, once=False)
    if as_json:
        print_json(
            finding.to_dict()
            | {"report": str(page), "evidently_report": evidently and str(evidently)}
        )
    else:
        lines = drift_lines(finding, names=not is_store)
        heading = f"{finding.cohort} against {finding.model}"
        show("\n  ".join([heading, *lines, f"Report: {short_path(page)}"]))
    warn(warnings)
    raise typer.Exit(int(finding.comparison.verdict == "drift"))


def _in_cohort(
    cohort: str,
    model: str | None,
    options: "ReadOptions",
    jobs: int | None,
    found: Workspace | None,
) -> tuple["DriftFinding", Sequence[str]]:
    import tempfile

    from apneaflow.acquire.builtin import BUILT_IN
    from apneaflow.pipeline.monitoring import find_drift
    from apneaflow.pipeline.params_file import shared_params
    from apneaflow.release.store import all_releases
    from apneaflow.scoring.saved_model import find_model
    from apneaflow.shared.workers import local_workers
    from apneaflow.sites.opening import opened_cohort

    released = [releases.name for releases in all_releases(found)] if found else []
    if model is None and len(released) != 1:
        raise InputError("Name the model to compare with: --model NAME. See `apneaflow models`.")
    chosen, params = find_model(model or released[0]), shared_params(found)
    if cohort not in BUILT_IN and Path(cohort).exists():
        cohort = str(Path(cohort).absolute())
    with tempfile.TemporaryDirectory() as scratch:
        workspace = found or Workspace(Path(scratch))
        with opened_cohort(cohort, workspace, chosen.manifest.needs, params, options) as nights:
            finding = find_drift(
                chosen,
                nights,
                workspace=workspace,
                options=options,
                params=params.drift,
                workers=local_workers(jobs),
            )
    return finding, nights.warnings


def _in_store(
    folder: Path,
    database: str | None,
    model: str | None,
    since: datetime | None,
    found: Workspace | None,
) -> tuple["DriftFinding", Sequence[str]]:
    from apneaflow.pipeline.monitoring import find_logged_drift
    from apneaflow.pipeline.params_file import shared_params
    from apneaflow.service.store.opening import open_store
    from apneaflow.service.watching import nights_of_model

    store = open_store(folder, database)
    chosen, log = nights_of_model(store, model, since)
    finding = find_logged_drift(chosen, store.root.name, log, shared_params(found).drift)
    if nameless := sum(line.subject_key is None for line in log if line.profile):
        return finding, [
            f"{counted(nameless, 'night')} came with no `subject`. Each counts as a subject of "
            "its own, so many nights of one subject could raise a false alarm."
        ]
    return finding, []
