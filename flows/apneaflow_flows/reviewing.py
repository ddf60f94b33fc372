"""What a change did to the experiments, in Markdown for a pull request."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from apneaflow.release.params import ReleaseParams
from apneaflow.release.verdict import Verdict
from apneaflow.reports.verdict import verdict_markdown
from apneaflow.reports.wording import METRIC_NAMES, cautions, figure


@dataclass(frozen=True)
class Review:
    experiment: str
    ran: Sequence[str]
    before: Mapping[str, Any] | None
    after: Mapping[str, Any]
    verdict: Verdict | None  # only experiments under `subjects` are gated
    params: ReleaseParams

    @property
    def fall(self) -> float | None:
        """Of the gate's metric over all held-out people, where it is more than the margin."""
        old, new = ((each or {}).get(self.params.metric) for each in (self.before, self.after))
        fall = 0 if old is None else round(old - (new or 0), 6)
        return fall if fall > self.params.margin else None

    @property
    def passed(self) -> bool:
        return self.fall is None and (self.verdict is None or self.verdict.passed)

    def to_dict(self) -> dict[str, Any]:
        return {
            "experiment": self.experiment,
            "passed": self.passed,
            "ran": list(self.ran),
            "before": self.before and {key: self.before.get(key) for key in METRIC_NAMES},
            "after": {key: self.after[key] for key in METRIC_NAMES},
            "reasons": [*self._regression(), *(self.verdict.reasons if self.verdict else ())],
        }

    def markdown(self) -> str:
        steps = ", ".join(stage.partition("@")[0] for stage in self.ran) or "nothing"
        parts = [
            f"### {self.experiment}: {'passes' if self.passed else 'fails'}",
            f"Reran: {steps}.",
            "\n".join(["| | base | now | change |", "| --- | --: | --: | --: |", *self._rows()]),
            *cautions(self.after),
            *self._regression(),
            *([verdict_markdown(self.verdict).strip()] if self.verdict else []),
        ]
        return "\n\n".join(parts) + "\n"

    def _rows(self) -> Iterator[str]:
        for key, name in METRIC_NAMES.items():
            old, new = (self.before or {}).get(key), self.after[key]
            change = "" if old is None or new is None else f"{new - old:+.3f}"
            yield f"| {name} | {figure(old)} | {figure(new)} | {change} |"

    def _regression(self) -> Iterator[str]:
        if self.fall is not None:
            yield (
                f"Regression: the {self.params.metric} fell by {self.fall:.3f}, more than the "
                f"margin of {self.params.margin:g}."
            )
