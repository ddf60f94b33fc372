from pathlib import Path
from typing import Annotated

import typer

from apneaflow_flows.cli.options import AsJson
from apneaflow_flows.cli.output import print_json, short_path, show, warn


def explain(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="One that has been run.")],
    windows: Annotated[
        int | None,
        typer.Option(
            min=2, metavar="N", help="Most windows to use; by default, 1-2 minutes' work."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what an experiment's saved model relies on, as a page."""
    from dataclasses import asdict

    from apneaflow.pipeline.context import Context
    from apneaflow.pipeline.explaining import explain_experiment
    from apneaflow.pipeline.params import pick
    from apneaflow.pipeline.params_file import ParamsFile
    from apneaflow.reports.explanation import (
        explanation_cautions,
        explanation_lines,
        explanation_page,
    )
    from apneaflow.shared.files import write_text
    from apneaflow.shared.workers import LocalWorkers
    from apneaflow.shared.workspace import Workspace
    from apneaflow_flows.cli.watcher import TerminalWatcher
    from apneaflow_flows.versioning.stored_stages import trained

    workspace = Workspace.around(Path.cwd())
    (chosen,) = pick(ParamsFile(workspace.params).parse()[1], [experiment])
    with TerminalWatcher() as watcher:
        context = Context(workspace, chosen, LocalWorkers(1), watcher.progress)
        with trained(context):
            watcher.started(f"explain@{experiment}")
            explanation, probe = explain_experiment(context, windows)
    page, cautions = context.reports / "explain.html", explanation_cautions(explanation)
    write_text(page, explanation_page(explanation, probe))
    if as_json:
        print_json(asdict(explanation) | {"cautions": cautions, "report": str(page)})
    else:
        show("\n  ".join([*explanation_lines(explanation), f"Report: {short_path(page)}"]))
    warn(cautions)
