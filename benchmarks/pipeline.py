"""The pipeline on 700 simulated nights against 70: ecg-rhythm, from 8 hours of ECG at 100 Hz.

The time is that of a first `apneaflow run`. For memory each stage then runs again from nothing, in
a process of its own, where the libraries that other stages import cannot hide its growth.
The nights take 4 GB of the temporary folder.

    python benchmarks/pipeline.py [FEW MANY]
"""

import re
import shutil
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from measuring import Cost, aside, in_turns, measure, report

FEW, MANY, HOURS = 70, 700, 8
PER_NIGHT = ("acquire", "validate", "segment", "featurize")
STAGES = (*PER_NIGHT, "train", "evaluate", "drift-report")


@dataclass(frozen=True)
class Lab:
    """A workspace with one experiment, on the first nights of a simulated cohort."""

    root: Path
    everyone: Path

    def start(self, nights: int) -> None:
        measure("apneaflow", "init", self.root)
        experiment = f"cohorts: ['{self._cohort}'], method: ecg-rhythm"
        (self.root / "params.yaml").write_text(f"experiments:\n  lab: {{{experiment}}}\n")
        self.list_nights(nights)

    def list_nights(self, nights: int) -> None:
        self._cohort.write_text("".join(self.everyone.read_text().splitlines(True)[: nights + 1]))

    def call(self, *arguments: str) -> Cost:
        return measure("apneaflow", *arguments, cwd=self.root)

    def run(self, computed: int, nights: int) -> Cost:
        cost = self.call("run", "lab")
        if f"featurize@lab: {computed} of {nights} nights computed" not in cost.output:
            raise SystemExit(f"Expected {computed} of {nights} nights computed:\n{cost.output}")
        return cost

    def stages_from_nothing(self) -> dict[str, Cost]:
        shutil.rmtree(self.root / "data")
        self.call("stage", "fingerprint", "lab")
        return {stage: self.call("stage", stage, "lab") for stage in STAGES}

    def megabytes(self) -> float:
        """Hard links count once."""
        files = (path.stat() for path in self.root.rglob("*") if path.is_file())
        return sum({file.st_ino: file.st_size for file in files}.values()) / 2**20

    @property
    def _cohort(self) -> Path:
        return self.everyone.with_name(f"{self.root.name}.csv")


def write_nights(folder: Path, count: int) -> None:
    from apneaflow.acquire.simulation.cohort import write_simulated_cohort
    from apneaflow.acquire.simulation.params import SimulationParams

    params = SimulationParams(people=count, hours=HOURS)
    write_simulated_cohort(folder, inputs=["ecg"], params=params)


def idle_run(lab: Lab) -> None:
    ours, peer = in_turns(
        3, partial(lab.call, "run", "lab"), partial(measure, "dvc", "status", cwd=lab.root)
    )
    if "up to date" not in ours.output:
        raise SystemExit(f"The run had work to do:\n{ours.output}")
    report("run with nothing to do / dvc status", ours.seconds, peer.seconds, "s")


def one_more_night(lab: Lab, nights: int, first: Cost) -> None:
    lab.list_nights(nights + 1)
    again = lab.run(1, nights + 1)
    print(*re.findall(r"(?m)^[\w-]+@lab: .*", again.output), sep="\n")
    report(f"one night added to {nights} / the first run", again.seconds, first.seconds, "s")
    lab.list_nights(nights)


def main(few: int = FEW, many: int = MANY) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        everyone = Path(scratch, "nights", "cohort.csv")
        aside(write_nights, everyone.parent, many + 1)
        small, large = Lab(Path(scratch, "few"), everyone), Lab(Path(scratch, "many"), everyone)
        small.start(few)
        large.start(many)
        short, long, sizes = small.run(few, few), large.run(many, many), f"{many} / {few} nights"
        report(f"run, {sizes}, time", long.seconds, short.seconds, "s", "at most 12")
        report(f"run, {sizes}, memory", long.peak_mb, short.peak_mb, "MB")
        report(f"workspace, {sizes}", large.megabytes(), small.megabytes(), "MB")
        idle_run(large)
        one_more_night(large, many, long)
        of_few, of_many = small.stages_from_nothing(), large.stages_from_nothing()
        for stage in STAGES:
            one, other = of_many[stage], of_few[stage]
            target = "at most 1.5" if stage in PER_NIGHT else ""
            report(f"{stage}, {sizes}, time", one.seconds, other.seconds, "s")
            report(f"{stage}, {sizes}, memory", one.peak_mb, other.peak_mb, "MB", target)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
