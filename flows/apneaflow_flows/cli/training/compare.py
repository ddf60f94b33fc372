from pathlib import Path
from typing import Annotated

import typer

from apneaflow.shared.errors import InputError
from apneaflow_flows.cli.options import AsJson, Metric
from apneaflow_flows.cli.output import print_json, short_path, show, show_table, warn


def compare(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[EXPERIMENT]...", help="By default, all that have been run."),
    ] = None,
    metric: Metric = "auc",
    as_json: AsJson = False,
) -> None:
    """Rank experiments, with paired differences by subject and a Bayesian t-test."""
    from dataclasses import asdict

    from apneaflow.evaluate.predictions import Predictions
    from apneaflow.evaluate.ranking import rank
    from apneaflow.pipeline.params import pick
    from apneaflow.pipeline.params_file import ParamsFile
    from apneaflow.reports.ranking import paired_table, ranking_page, ranking_table
    from apneaflow.shared.files import write_text
    from apneaflow.shared.workspace import Workspace

    workspace = Workspace.around(Path.cwd())
    shared, defined = ParamsFile(workspace.params).parse()
    chosen = pick(defined, [*dict.fromkeys(experiments or defined)])
    if not chosen:
        raise InputError("params.yaml has no experiments: apneaflow run NAME --cohort C --method M")
    folders = {each.name: workspace.work(each.name) / "heldout" for each in chosen}
    absent = [name for name, folder in folders.items() if not folder.is_dir()]
    if absent and (experiments or len(absent) == len(folders)):
        raise InputError(f"'{absent[0]}' has no results yet: apneaflow run {absent[0]}")
    results = [Predictions.load(folder) for name, folder in folders.items() if name not in absent]
    ranking = rank(results, metric, shared.evaluate)
    page = workspace.root / "reports" / "compare.html"
    write_text(page, ranking_page(ranking))
    if as_json:
        print_json(asdict(ranking) | {"report": str(page)})
    else:
        for table in filter(None, (ranking_table(ranking), paired_table(ranking))):
            show_table(table)
            show()
        show(f"Report: {short_path(page)}")
    warn(ranking.warnings)
