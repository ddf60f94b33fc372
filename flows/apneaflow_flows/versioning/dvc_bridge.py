"""DVC as a library: what dvc.yaml says, what is stale, and recording a stage in dvc.lock."""

import json
import logging
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

from apneaflow.shared.errors import InputError
from apneaflow.shared.files import replacing
from apneaflow.shared.workspace import Workspace

_OWN_COMMAND = re.compile(r"apneaflow stage (\S+) \S+")


class BusyError(InputError):
    """The workspace is locked, so the same call may well work later."""


class Stage:
    """One stage of dvc.yaml, for one experiment."""

    def __init__(self, stage: Any, upstream: Sequence[str]) -> None:
        self._stage = stage
        self.address = _address(stage)
        self.upstream = upstream
        own = _OWN_COMMAND.fullmatch(str(stage.cmd))
        # None for a stage that the user added, which DVC runs itself.
        self.step: str | None = own[1] if own else None

    @property
    def inputs(self) -> list[str]:
        return [dependency.fs_path for dependency in self._stage.deps]

    def is_stale(self) -> bool:
        return not self._stage.frozen and bool(self._stage.changed())

    def is_recorded(self) -> bool:
        """Whether dvc.lock has its command, inputs and outputs as they are now."""
        moved = any(each.exists and each.status() for each in self._stage.deps)
        return not (moved or self._stage.changed_stage() or self._stage.changed_outs())

    def record(self) -> None:
        with chdir(self._stage.repo.root_dir):  # DVC's run cache fails from outside it
            # Another experiment's recordings need not have been pulled.
            self._stage.save(allow_missing=self.step == "fingerprint")
            self._stage.commit()
        self._write_lock_file()

    def reproduce(self) -> None:
        with chdir(self._stage.repo.root_dir):
            self._stage.run()
        self._write_lock_file()

    def _write_lock_file(self) -> None:
        with undoable(Path(self._stage.repo.root_dir), Path(self._stage.path).with_suffix(".lock")):
            self._stage.dump(update_pipeline=False)


def _address(stage: Any) -> str:
    """As seen from the workspace's root; DVC's own depends on the current folder."""
    file = Path(stage.path_in_repo).as_posix()
    return str(stage.name) if file == "dvc.yaml" else f"{file}:{stage.name}"


class Pipeline:
    def __init__(self, repo: Any) -> None:
        self._repo = repo

    def stages_of(self, experiment: str) -> list[Stage]:
        """The experiment's stages and those that they depend on, each after its inputs."""
        import networkx

        graph = self._repo.index.graph  # an edge points from a stage to one that it needs
        own = [stage for stage in graph if stage.addressing.endswith(f"@{experiment}")]
        if not own:
            raise InputError(f"dvc.yaml has no stage for the experiment '{experiment}'.")
        ordered = dict.fromkeys(
            needed for stage in own for needed in networkx.dfs_postorder_nodes(graph, stage)
        )
        # What `dvc add` tracks has no command, and is the user's to add again.
        return [
            Stage(stage, [_address(each) for each in graph[stage] if each.cmd])
            for stage in ordered
            if stage.cmd
        ]

    def track(self, folder: Path) -> None:
        """As `dvc add` does, but leaving the folder's files untouched."""
        with undoable(Path(self._repo.root_dir), folder.with_name(f"{folder.name}.dvc")):
            self._repo.add(str(folder), relink=False)

    def metrics_at(self, commit: str) -> dict[Path, Any]:
        """The metrics files that a git commit has in git, the cache or the remote."""
        files = self._repo.metrics.show(revs=[commit])[commit].get("data", {})
        root = Path(self._repo.root_dir)
        return {root / name: file["data"] for name, file in files.items() if "data" in file}


@contextmanager
def open_pipeline(workspace: Workspace) -> Iterator[Pipeline]:
    """Holds DVC's lock, so that no other run or dvc command changes the workspace meanwhile.

    dvc.yaml and params.yaml are read at the first call of `stages_of`.
    """
    from dvc.exceptions import DvcException
    from dvc.lock import LockError
    from dvc.repo import Repo, lock_repo

    quieten_dvc()
    in_git = any((folder / ".git").exists() for folder in (workspace.root, *workspace.root.parents))
    config = None if in_git else {"core": {"no_scm": True}}
    try:
        with Repo(str(workspace.root), config=config) as repo, lock_repo(repo):
            recover(workspace.root)
            yield Pipeline(repo)
    except LockError as error:
        raise BusyError(
            "Another run or dvc command is using this workspace. Try again when it has ended."
        ) from error
    except DvcException as error:
        cause = f": {error.__cause__}" if error.__cause__ else ""
        raise InputError(f"DVC: {error}{cause}") from error


def quieten_dvc() -> None:
    """After DVC's import, which sets its own levels. This also hides its progress bars."""
    for name in ("dvc", "dvc_data", "dvc_objects"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


@contextmanager
def undoable(root: Path, path: Path) -> Iterator[None]:
    """DVC rewrites its files in place, so a kill or a full disk can leave one cut short.

    Unless the block ends well, `path` is put back: at once, or else by `recover`.
    """
    saved = _journal(root) / path.relative_to(root)
    with replacing(saved) as draft:
        if path.exists():
            shutil.copyfile(path, draft)
        else:
            draft.touch()
    try:
        yield
        saved.unlink()
    finally:
        _undo(root)


def recover(root: Path) -> None:
    """Call it while holding DVC's lock."""
    _undo(root)
    readers_and_writers = root / ".dvc" / "tmp" / "rwlock"
    try:
        json.loads(readers_and_writers.read_bytes())
    except (OSError, ValueError):
        readers_and_writers.unlink(missing_ok=True)


def _journal(root: Path) -> Path:
    return root / ".dvc" / "tmp" / "apneaflow-undo"


def _undo(root: Path) -> None:
    """An empty copy stands for a file that did not exist. Renaming needs no free space."""
    for saved in _journal(root).rglob("[!.]*"):
        if saved.is_file():
            path = saved.replace(root / saved.relative_to(_journal(root)))
            if path.stat().st_size == 0:
                path.unlink()
