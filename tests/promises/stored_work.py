"""What earlier versions stored: see make_stored.py. All of it comes from simulated nights."""

import tarfile
from pathlib import Path

STORED = sorted(Path(__file__).with_name("stored").glob("format-*"))


def unpack_workspace(stored, folder):
    with tarfile.open(stored / "workspace.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "workspace"
