"""The lists in promised/: a line for each thing that programs may rely on."""

import re
from pathlib import Path

PROMISED = Path(__file__).with_name("promised")


def assert_kept(name, offered):
    promised = set((PROMISED / name).read_text(encoding="utf-8").splitlines())
    # A required argument may gain a default.
    offered = offered | promised & {re.sub(r"=.*\) by keyword", ") by keyword", x) for x in offered}
    gone, new = ("\n".join(sorted(lines)) for lines in (promised - offered, offered - promised))
    assert not gone, f"Programs rely on these. Put them back:\n{gone}"
    assert not new, f"Make these private, or promise them for good in promised/{name}:\n{new}"
