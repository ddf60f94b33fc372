"""The example of docs/adding-a-method.md, laid out as an installed package."""

import tomllib

from manual.pages import blocks
from support import CHECKOUT

GUIDE = CHECKOUT / "docs" / "adding-a-method.md"


def install_example_method(site, **further_entry_points):
    (site / "spo2_swing.py").write_text(*blocks(GUIDE, "python"))
    ((group, points),) = tomllib.loads(*blocks(GUIDE, "toml"))["project"]["entry-points"].items()
    info = site / "spo2_swing-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: spo2-swing\nVersion: 1.0\n")
    lines = [f"{name} = {target}" for name, target in (points | further_entry_points).items()]
    (info / "entry_points.txt").write_text("\n".join([f"[{group}]", *lines]))
    return site
