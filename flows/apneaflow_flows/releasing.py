"""Gate an experiment's model, and release it if it passes."""

import re
from dataclasses import dataclass, replace
from typing import Any

from apneaflow.pipeline.context import Context
from apneaflow.pipeline.gating import run_gate
from apneaflow.pipeline.params import Experiment, pick, require_plain_name
from apneaflow.pipeline.params_file import ParamsFile
from apneaflow.release.params import ReleaseParams
from apneaflow.release.store import Releases
from apneaflow.release.verdict import Verdict
from apneaflow.reports.model_card import model_card
from apneaflow.reports.verdict import verdict_lines, verdict_markdown
from apneaflow.saved.model_folder import read_manifest
from apneaflow.shared.files import read_json, remove_leftovers
from apneaflow.shared.workspace import Workspace
from apneaflow_flows.runner import stale_stages
from apneaflow_flows.versioning.dvc_bridge import Pipeline
from apneaflow_flows.versioning.revisions import checked_out

_UNSCORED = re.compile(r"(?<=cannot score )the gate night .*", re.DOTALL)


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    version: int | None = None  # that holds the candidate and is current
    is_new: bool = False
    awaits_approval: bool = False

    def lines(self) -> list[str]:
        return [*verdict_lines(self.verdict), *self._ending()]

    def markdown(self) -> str:
        """For Prefect, which gets no night's name."""
        return "\n".join([verdict_markdown(self.nameless().verdict), *self._ending()])

    def nameless(self) -> "Outcome":
        """Less what names a night, or a subgroup of one subject."""
        verdict = self.verdict
        kept = {
            "doubted_labels": (),
            "reasons": tuple(_UNSCORED.sub("a gate night.", each) for each in verdict.reasons),
            "comparisons": tuple(
                c for c in verdict.comparisons if not c.is_subgroup or c.people > 1
            ),
        }
        return replace(self, verdict=verdict.model_copy(update=kept))

    def _ending(self) -> list[str]:
        if self.awaits_approval:
            return [f"It awaits your approval: apneaflow release {self.verdict.experiment}"]
        if self.version is None:
            return []
        release = f"{self.verdict.name}@{self.version}"
        return [f"Released as {release}." if self.is_new else f"It is {release} already."]

    def to_dict(self) -> dict[str, Any]:
        verdict = self.verdict.model_dump(mode="json", exclude={"night_accuracy"})
        outcome = {"passed": self.verdict.passed, "released": self.is_new, "version": self.version}
        return outcome | verdict


def contest(workspace: Workspace, experiment: str, name: str | None) -> tuple[Experiment, Releases]:
    """The candidate, and the releases that it would join: by default those of its own name."""
    (chosen,) = pick(ParamsFile(workspace.params).parse()[1], [experiment])
    require_plain_name(name or experiment, "a release")
    return chosen, Releases(workspace.releases / (name or experiment))


def gate(
    pipeline: Pipeline, context: Context, releases: Releases, params: ReleaseParams | None = None
) -> Verdict:
    stale = stale_stages(pipeline, context.workspace, context.experiment)
    return run_gate(context, releases, stale, params)


def release(pipeline: Pipeline, context: Context, releases: Releases) -> Outcome:
    """Each step can be done again, so a release that was cut off is finished by the next."""
    verdict = gate(pipeline, context, releases)
    if not verdict.passed:
        return Outcome(verdict)
    remove_leftovers(releases.root)
    version = releases.version_of(context.model)
    if version is not None and version == releases.current:
        return Outcome(verdict, version)
    if version is None:
        version = releases.add(
            context.model, verdict, _card(context, verdict), checked_out(context.workspace)
        )
    releases.record(version)
    pipeline.track(releases.folder(version))
    releases.switch(version)
    return Outcome(verdict, version, is_new=True)


def _card(context: Context, verdict: Verdict) -> str:
    metrics = read_json(context.reports / "metrics.json")
    card = model_card(read_manifest(context.model), context.experiment.method.summary, metrics)
    return f"{card}\n## Gate\n\n{verdict_markdown(verdict)}"
