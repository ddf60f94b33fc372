"""Wall time of an `apneaflow run` that has nothing to do, beside `dvc status`.

Run it in a workspace that is up to date. The two take turns, and the medians count.

    python benchmarks/idle_run.py
"""

import statistics
import subprocess
import time

REPEATS = 5


def seconds(*command: str) -> float:
    started = time.perf_counter()
    ended = subprocess.run(command, check=True, capture_output=True, text=True)
    if command[0] == "apneaflow" and "up to date" not in ended.stderr:
        raise SystemExit("The workspace was not up to date. Try again.")
    return time.perf_counter() - started


def main() -> None:
    runs = [(seconds("apneaflow", "run"), seconds("dvc", "status")) for _ in range(REPEATS)]
    ours, peer = map(statistics.median, zip(*runs, strict=True))
    print(f"apneaflow run {ours:.2f} s, dvc status {peer:.2f} s: {ours / peer:.2f} times")


if __name__ == "__main__":
    main()
