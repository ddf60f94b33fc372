"""Put an experiment to the gate: the one rule of `release`, `retrain` and `review`."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from apneaflow.evaluate.label_audit import audit_labels
from apneaflow.evaluate.params import ProtocolParams
from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.listing import Listed, located, read_accepted, read_listing
from apneaflow.pipeline.stages.evaluate import chosen_subgroups
from apneaflow.release.fitness import lost_ahi, unfit_reasons, unlike_reasons
from apneaflow.release.gate import (
    Gate,
    Results,
    ahi_no_better_than_guessing,
    judge_labels,
    judge_regression,
)
from apneaflow.release.metrics import HoldoutNight
from apneaflow.release.params import ReleaseParams
from apneaflow.release.store import Releases
from apneaflow.release.verdict import Verdict
from apneaflow.saved.manifest import Manifest, recording_digest
from apneaflow.saved.model_folder import read_manifest
from apneaflow.scoring.replay import Replayed, replay
from apneaflow.scoring.saved_model import SavedModel
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.windows import UNLABELLED


def run_gate(
    context: Context,
    releases: Releases,
    stale_stages: Sequence[str],
    params: ReleaseParams | None = None,
) -> Verdict:
    """By the experiment's own thresholds, unless `params` gives others."""
    params = params or context.experiment.shared.release
    blank = blank_verdict(context, releases, params)
    if reasons := [*_pipeline_reasons(context, stale_stages), *_model_reasons(context, releases)]:
        return blank.adding(reasons=reasons)
    try:
        verdict = _on_holdout_set(context, releases, params).judge(blank)
    except RefusedError as error:
        verdict = blank.adding(reasons=[str(error)])
    return _on_everyone(context, releases, params, verdict)


def blank_verdict(context: Context, releases: Releases, params: ReleaseParams) -> Verdict:
    return Verdict(
        experiment=context.experiment.name,
        name=releases.name,
        metric=params.metric,
        floor=params.floor,
        margin=params.margin,
        current_version=releases.current,
        confidence=context.experiment.shared.evaluate.confidence,
    )


def results_of(model: Path, whose: str = "") -> Results:
    manifest = read_manifest(model)
    protocol = ProtocolParams.model_validate(manifest.parameters["protocol"])
    return Results(whose, manifest.metrics, protocol)


def _pipeline_reasons(context: Context, stale_stages: Sequence[str]) -> Iterator[str]:
    if (page := context.reports / "quality-refused.html").exists() and stale_stages:
        yield f"Its cohort failed validation: see {page.relative_to(context.workspace.root)}."
    if stale_stages:
        yield (
            f"It is stale, from {stale_stages[0]} on: its data, parameters, code or results have "
            f"changed since it ran, or it never did. Run `apneaflow run {context.experiment.name}`."
        )


def _model_reasons(context: Context, releases: Releases) -> Iterator[str]:
    if not context.model.is_dir():
        return
    try:
        candidate = SavedModel(context.model).manifest
    except InputError as error:
        yield f"Its export does not match the trained model: {error}"
        return
    yield from unfit_reasons(candidate)
    if releases.current is not None:
        releases.record(releases.current)
        yield from unlike_reasons(candidate, read_manifest(releases.folder(releases.current)))


def _on_everyone(
    context: Context, releases: Releases, params: ReleaseParams, verdict: Verdict
) -> Verdict:
    held_out, before = Predictions.load(context.work / "heldout"), None
    if (version := releases.current) is not None:
        current = releases.folder(version)
        before = results_of(current, f"{releases.name}@{version}")
        verdict = verdict.adding(reasons=lost_ahi(*map(read_manifest, (context.model, current))))
    verdict = judge_regression(verdict, results_of(context.model), before, params)
    verdict = verdict.adding(reasons=ahi_no_better_than_guessing(held_out.setting.trials))
    return judge_labels(verdict, audit_labels(held_out), params)


def _on_holdout_set(context: Context, releases: Releases, params: ReleaseParams) -> Gate:
    models, then = {"It": context.model}, {}
    if (version := releases.current) is not None:
        models["The current release"] = releases.folder(version)
        then = releases.record(version).verdict.night_accuracy
    nights = _gate_nights(context, [*map(read_manifest, models.values())])
    replays = [_replayed(context, folder, nights, who) for who, folder in models.items()]
    groups, answers = _groups_of(context, nights), [list[HoldoutNight](), list[HoldoutNight]()]
    for each, *found in zip(nights, *replays, strict=True):
        # One yardstick for both models: the cohort's AHI, or else what the labels count.
        references = [each.night.ahi, *(one.labelled_ahi for one in reversed(found))]
        reference = next((ahi for ahi in references if ahi is not None), None)
        signals = recording_digest(each.digests)
        for own, one in zip(answers, found, strict=False):
            if all((other.labels != UNLABELLED).any() for other in found):
                known, night = one.labels != UNLABELLED, each.night
                judged = one.labels[known], one.probabilities[known], one.ahi, reference
                its_groups = groups[night.cohort, night.recording]
                own.append(HoldoutNight(night.person, signals, *judged, its_groups, one.events))
    return Gate(answers[0], answers[1], then, params, context.experiment.shared.evaluate)


def _groups_of(
    context: Context, nights: Sequence[Listed]
) -> dict[tuple[str, str], tuple[str, ...]]:
    subject_of = {(each.night.cohort, each.night.recording): each.night.person for each in nights}
    groups = chosen_subgroups(context, subject_of)[0]
    return {
        night: tuple(f"{group.column} {group.name}" for group in groups if night in group.nights)
        for night in subject_of
    }


def _gate_nights(context: Context, models: Sequence[Manifest]) -> list[Listed]:
    """Those of holdout subjects whom none of the models was trained on, under whatever id."""
    listed = [accepted.listed for accepted in read_accepted(context).nights]
    nights = [(each.night, each.digests) for each in listed]
    seen = {subject for model in models for subject in model.knows_subjects(nights)}
    return [e for e in listed if is_holdout_subject(e.night.subject) and e.night.person not in seen]


def _replayed(context: Context, model: Path, nights: Sequence[Listed], who: str) -> list[Replayed]:
    """Every model is held to the candidate's label rule."""
    experiment, folders = context.experiment, read_listing(context).folders(context)
    ask = partial(replay, model, options=experiment.own.read, label_rule=experiment.windows)
    jobs = [partial(ask, located(each.night, folders[each.source])) for each in nights]
    answers = []
    for each, found in zip(nights, context.run("gate nights", jobs), strict=True):
        if isinstance(found, InputError):
            raise RefusedError(f"{who} cannot score the gate night {each.night.recording}: {found}")
        answers.append(found)
    return answers
