"""What a change did to the experiments, judged by the thresholds of its base."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from apneaflow.evaluate.params import ProtocolParams
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.gating import blank_verdict, results_of
from apneaflow.release.gate import Results, judge_regression
from apneaflow.release.params import ReleaseParams
from apneaflow.release.store import Releases
from apneaflow.release.verdict import Verdict
from apneaflow.reports.verdict import verdict_markdown
from apneaflow.reports.wording import METRIC_NAMES, cautions
from apneaflow.shared.files import read_json
from apneaflow.shared.params import parse_params
from apneaflow_flows.releasing import gate
from apneaflow_flows.versioning.dvc_bridge import Pipeline
from apneaflow_flows.versioning.revisions import Revision


@dataclass(frozen=True)
class Review:
    ran: Sequence[str]
    before: Mapping[str, Any] | None
    after: Mapping[str, Any]
    verdict: Verdict

    def to_dict(self) -> dict[str, Any]:
        return {
            "experiment": self.verdict.experiment,
            "passed": self.verdict.passed,
            "ran": list(self.ran),
            "before": self.before and {key: self.before.get(key) for key in METRIC_NAMES},
            "after": {key: self.after[key] for key in METRIC_NAMES},
            **self.verdict.model_dump(
                mode="json", include={"reasons", "remarks", "doubted_labels", "comparisons"}
            ),
        }

    def markdown(self) -> str:
        steps = ", ".join(stage.partition("@")[0] for stage in self.ran) or "nothing"
        parts = [
            f"### {self.verdict.experiment}: {'passes' if self.verdict.passed else 'fails'}",
            f"Reran: {steps}.",
            *cautions(self.after),
            verdict_markdown(self.verdict),
        ]
        return "\n\n".join(parts)


def review_experiment(
    pipeline: Pipeline,
    context: Context,
    base: Revision,
    before: Mapping[str, Any] | None,
    ran: Sequence[str],
) -> Review:
    """`before` are the base's metrics, where they could be read."""
    experiment, name = context.experiment, context.experiment.name
    params = parse_params(ReleaseParams, base.params.get("release"), "the base's release")
    releases = Releases(context.workspace.releases / name)
    if experiment.own.protocol.name == "subjects":
        verdict = gate(pipeline, context, releases, params)
    else:
        remark = (
            "Only its held-out metrics are judged: a holdout set needs the protocol `subjects`."
        )
        verdict = blank_verdict(context, releases, params).adding(remarks=[remark])
    if not base.has_run(f"evaluate@{name}"):
        before = before or base.baseline.get(name)
    if before:
        defined = (base.params.get("experiments") or {}).get(name) or {}
        protocol = parse_params(ProtocolParams, defined.get("protocol"), "the base's protocol")
        results = Results("the base", before, protocol)
        verdict = judge_regression(verdict, results_of(context.model), results, params)
    elif base.has_run(f"evaluate@{name}"):
        reason = (
            "The base's dvc.lock lists its metrics, and neither DVC's cache nor its remote gives "
            "them, so nothing shows that it is no worse. Check the remote, or `dvc push` the base."
        )
        verdict = verdict.adding(reasons=[reason])
    else:
        verdict = verdict.adding(remarks=["The base has no results of it to compare with."])
    verdict = verdict.adding(remarks=_changed_thresholds(params, experiment.shared.release))
    own = [stage for stage in ran if stage.endswith(f"@{name}")]
    return Review(own, before, read_json(context.reports / "metrics.json"), verdict)


def _changed_thresholds(base: ReleaseParams, now: ReleaseParams) -> Iterator[str]:
    old, new = base.model_dump(mode="json"), now.model_dump(mode="json")
    for key in (key for key in old if old[key] != new[key]):
        yield (
            f"**This change sets release.{key} from {old[key]} to {new[key]}.** It is judged by "
            "the base's value; the new one holds once it is merged."
        )
