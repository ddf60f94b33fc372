"""release, models and rollback: the commands that make, list and choose releases."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from apneaflow_flows.cli.options import AsJson, Jobs
from apneaflow_flows.cli.output import print_json, show, show_table

if TYPE_CHECKING:
    from apneaflow.release.store import Releases


def release(
    experiment: Annotated[str, typer.Argument(metavar="EXPERIMENT", help="One that has been run.")],
    name: Annotated[
        str | None,
        typer.Option("--as", metavar="NAME", help="Compete for this name; by default its own."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Give the verdict, and release nothing.")
    ] = False,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Gate an experiment's model, and release it if it passes."""
    from apneaflow.pipeline.context import Context
    from apneaflow.shared.workers import local_workers
    from apneaflow.shared.workspace import Workspace
    from apneaflow_flows import releasing
    from apneaflow_flows.cli.watcher import TerminalWatcher
    from apneaflow_flows.versioning.dvc_bridge import open_pipeline

    workspace = Workspace.around(Path.cwd())
    with open_pipeline(workspace) as pipeline, TerminalWatcher() as watcher:
        chosen, releases = releasing.contest(workspace, experiment, name)
        context = Context(workspace, chosen, local_workers(jobs), watcher.progress)
        if dry_run:
            outcome = releasing.Outcome(releasing.gate(pipeline, context, releases))
        else:
            outcome = releasing.release(pipeline, context, releases)
    if as_json:
        print_json(outcome.to_dict())
    else:
        show("\n  ".join(outcome.lines()))
    raise typer.Exit(0 if outcome.verdict.passed else 1)


def models(as_json: AsJson = False) -> None:
    """List the workspace's releases, and the models that ship with apneaflow."""
    from apneaflow.release.store import all_releases
    from apneaflow.scoring.saved_model import SHIPPED
    from apneaflow.shared.workspace import Workspace

    workspace = Workspace.find(Path.cwd())
    rows = [
        _release_row(releases, version)
        for releases in (all_releases(workspace) if workspace else ())
        for version in reversed(releases.versions)
    ]
    rows += [_row(folder.name, None, "shipped", folder) for folder in sorted(SHIPPED.glob("*/"))]
    if as_json:
        print_json(rows)
        return
    table = [["Model", "Status", "Method", "Subjects", "Gate", "Released"]]
    for row in rows:
        version, gate = row["version"], row["gate"]
        table.append(
            [
                row["name"] if version is None else f"{row['name']}@{version}",
                row["status"],
                row["method"] or row["problem"],
                str(row["people"] or ""),
                f"{gate['metric']} {gate['candidate']:.3f}" if gate else "",
                row["created"] or "",
            ]
        )
    show_table(table)


def _release_row(releases: "Releases", version: int) -> dict[str, Any]:
    from apneaflow.shared.errors import InputError

    status = "withdrawn" if version in releases.state.withdrawn else "earlier"
    status = "current" if version == releases.current else status
    try:
        record = releases.record(version)
    except InputError as error:
        return _row(releases.name, version, status, None) | {"problem": str(error)}
    return _row(releases.name, version, status, releases.folder(version)) | {
        "created": record.created,
        "gate": record.verdict.model_dump(mode="json", exclude={"night_accuracy"}),
    }


def _row(name: str, version: int | None, status: str, folder: Path | None) -> dict[str, Any]:
    from apneaflow.saved.model_folder import read_manifest

    manifest = folder and read_manifest(folder)
    return {
        "name": name,
        "version": version,
        "status": status,
        "folder": folder and str(folder),
        "method": manifest and manifest.method,
        "people": manifest and len(manifest.data.people),
        **dict.fromkeys(("created", "gate", "problem")),
    }


def rollback(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Needed where several are released.")
    ] = None,
    to: Annotated[
        int | None, typer.Option(metavar="VERSION", help="By default, the one that came before.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make an earlier release the current one. Nothing is deleted."""
    from apneaflow.release.store import find_releases
    from apneaflow.scoring.saved_model import SavedModel
    from apneaflow.shared.workspace import Workspace
    from apneaflow_flows.versioning.dvc_bridge import open_pipeline

    workspace = Workspace.around(Path.cwd())
    with open_pipeline(workspace):
        releases = find_releases(workspace, name)
        before, target = releases.current, releases.earlier() if to is None else to
        releases.require(target)
        SavedModel(releases.folder(target))  # checks every graph
        releases.roll_back(target)
    if as_json:
        print_json({"name": releases.name, "previous": before, "current": target})
    else:
        show(f"{releases.name}@{target} is current, in place of {releases.name}@{before}.")
