"""Keep the default experiments' metrics in git, for `review` to compare with: `make baseline`."""

import json
import subprocess
from pathlib import Path

from apneaflow.reports.wording import METRIC_NAMES
from apneaflow.shared.files import write_json
from apneaflow_flows.versioning.revisions import BASELINE

_KEPT = (*METRIC_NAMES, "ahi", "protocol", "target", "simulated", "people", "nights")


def keep_baseline(root: Path) -> None:
    run = ["apneaflow", "run", "--json"]
    answer = json.loads(subprocess.run(run, cwd=root, check=True, stdout=subprocess.PIPE).stdout)
    found = [each["metrics"] for each in answer["experiments"]]
    if any(metrics["simulated"] for metrics in found):
        raise SystemExit("The real recordings could not be had, so the baseline stays as it is.")
    kept = {m["experiment"]: {key: m[key] for key in _KEPT if key in m} for m in found}
    write_json(root / BASELINE, kept)


if __name__ == "__main__":
    keep_baseline(Path.cwd())
