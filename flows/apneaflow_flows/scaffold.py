"""Make a new workspace."""

from pathlib import Path

from apneaflow.pipeline.params_file import starter_params
from apneaflow.pipeline.workspace import describes_our_stages
from apneaflow.shared.errors import InputError
from apneaflow.shared.files import write_text
from apneaflow_flows.dvc_bridge import quieten_dvc

_GIT_IGNORES = {
    "data/.gitignore": "/cache/\n/experiments/\n/models/\n",
    "reports/.gitignore": "/*/\n",
}


def make_workspace(folder: Path, *, new_git: bool) -> list[str]:
    """Adds what is absent and changes nothing that is there. Returns what it added."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder.")
    graph = folder / "dvc.yaml"
    if graph.is_file() and not describes_our_stages(graph):
        raise InputError(f"{graph} describes another pipeline. Choose another folder.")
    files = {"dvc.yaml": _graph(), "params.yaml": starter_params(), **_GIT_IGNORES}
    added = [name for name in files if not (folder / name).exists()]
    for name in added:
        write_text(folder / name, files[name])
    if not (folder / ".dvc").is_dir():
        _start_dvc(folder.resolve(), new_git)
        added.append(".dvc")
    return added


def _graph() -> str:
    """A wheel carries a copy of the checkout's dvc.yaml."""
    packaged = Path(__file__).with_name("dvc.yaml")
    return (packaged if packaged.is_file() else Path(__file__).parents[2] / "dvc.yaml").read_text(
        "utf-8"
    )


def _start_dvc(folder: Path, new_git: bool) -> None:
    from dvc.exceptions import InitError
    from dvc.repo import Repo
    from dvc.scm import Git

    quieten_dvc()
    if new_git and not (folder / ".git").exists():
        Git.init(str(folder)).close()
    try:
        repo = Repo.init(str(folder), subdir=not (folder / ".git").exists())
    except InitError:  # no git here, or a git that ignores this folder
        repo = Repo.init(str(folder), no_scm=True)
    with repo, repo.config.edit() as config:
        config["core"].update(analytics=False, check_update=False)
