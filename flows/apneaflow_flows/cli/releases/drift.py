from pathlib import Path
from typing import Annotated

import typer

from apneaflow.shared.errors import InputError
from apneaflow_flows.cli.options import AsJson, Channels, Jobs, Reading, read_options
from apneaflow_flows.cli.output import print_json, short_path, show, warn


def drift(
    cohort: Annotated[
        str, typer.Argument(metavar="COHORT", help="A cohort.csv or a built-in cohort.")
    ],
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_DIR", help="By default the workspace's current release."),
    ] = None,
    channel: Channels = None,
    read: Reading = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the page goes; by default reports/.")
    ] = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Compare new nights with those that a model learned from. Exits with 1 on drift."""
    import tempfile

    from apneaflow.acquire.builtin import BUILT_IN
    from apneaflow.drift.evidence import History
    from apneaflow.pipeline.monitoring import find_drift, save_check
    from apneaflow.pipeline.params_file import shared_params
    from apneaflow.release.store import all_releases
    from apneaflow.reports.drift import drift_lines
    from apneaflow.scoring.saved_model import find_model
    from apneaflow.shared.workers import local_workers
    from apneaflow.shared.workspace import Workspace
    from apneaflow.sites.opening import opened_cohort

    found = Workspace.find(Path.cwd())
    released = [releases.name for releases in all_releases(found)] if found else []
    if model is None and len(released) != 1:
        raise InputError("Name the model to compare with: --model NAME. See `apneaflow models`.")
    chosen, params = find_model(model or released[0]), shared_params(found)
    options = read_options(channel, read)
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
        heading = f"{finding.cohort} against {finding.model}"
        show("\n  ".join([heading, *drift_lines(finding), f"Report: {short_path(page)}"]))
    warn(nights.warnings)
    raise typer.Exit(int(finding.comparison.verdict == "drift"))
