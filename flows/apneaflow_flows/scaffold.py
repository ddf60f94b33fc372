"""Make a new workspace."""

import json
import re
from importlib import metadata
from pathlib import Path

from apneaflow.pipeline.params_file import starter_params
from apneaflow.pipeline.versions.code_digest import NUMERICAL, pins, version_of
from apneaflow.shared.errors import InputError
from apneaflow.shared.files import write_text
from apneaflow.shared.workspace import SCORES_FOLDER, describes_our_stages
from apneaflow_flows.versioning.dvc_bridge import quieten_dvc

_WORKFLOWS = (
    ".github/actions/set-up/action.yml",
    ".github/workflows/review.yml",
    ".github/workflows/retrain.yml",
)
_EXTRAS = ("cluster", "deep", "staging", "vision")
_GIT_IGNORES = {
    "data/.gitignore": "/cache/\n/experiments/\n/models/\n",
    "reports/.gitignore": "/*\n!/.gitignore\n",
    "dvc_plots/.gitignore": "/*\n!/.gitignore\n",
    f"{SCORES_FOLDER}/.gitignore": "/*\n!/.gitignore\n",  # these are patients' results
}


def make_workspace(folder: Path, *, new_git: bool, workflows: bool = False) -> list[str]:
    """Adds what is absent and changes nothing that is there. Returns what it added."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder.")
    graph = folder / "dvc.yaml"
    if graph.is_file() and not describes_our_stages(graph):
        raise InputError(f"{graph} describes another pipeline. Choose another folder.")
    files = {"dvc.yaml": _packaged("dvc.yaml"), "params.yaml": starter_params(), **_GIT_IGNORES}
    if workflows:
        files |= {name: _packaged(name) for name in _WORKFLOWS}
        files["requirements.txt"] = _requirements()
    added = [name for name in files if not (folder / name).exists()]
    for name in added:
        write_text(folder / name, files[name])
    if not (folder / ".dvc").is_dir():
        _start_dvc(folder.resolve(), new_git)
        added.append(".dvc")
    return added


def _packaged(name: str) -> str:
    """A wheel carries a copy of these files of the checkout."""
    here = Path(__file__).parent
    return next(
        path for path in (here / "scaffolding" / name, here.parents[1] / name) if path.is_file()
    ).read_text("utf-8")


def _requirements() -> str:
    """With other versions of the numerical libraries, CI would find every stage stale."""
    libraries = {name for names in NUMERICAL.values() for name in names}
    return "\n".join([_own_requirement(), *pins(libraries | {"dvc", "prefect"}), ""])


def _installed_extras() -> list[str]:
    needs: dict[str, list[str]] = {}
    for line in metadata.requires("apneaflow") or ():
        if found := re.match(r"""([\w.-]+).*extra == ['"](\w+)""", line):
            needs.setdefault(found[2], []).append(found[1])
    return [extra for extra in _EXTRAS if extra in needs and all(map(version_of, needs[extra]))]


def _own_requirement() -> str:
    """What installs this very apneaflow on another machine, as far as pip has noted it."""
    own = metadata.distribution("apneaflow")
    extras = ",".join(_installed_extras())
    name = f"apneaflow[{extras}]" if extras else "apneaflow"
    origin = json.loads(own.read_text("direct_url.json") or "{}")
    if vcs := origin.get("vcs_info"):
        return f"{name} @ {vcs['vcs']}+{origin['url']}@{vcs['commit_id']}"
    if origin:
        return f"{name} @ {origin['url']}  # replace this by an address that CI can reach"
    return f"{name}=={own.version}"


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
