"""Put an experiment to the gate: the one rule of `release`, `retrain` and `review`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from apneaflow.evaluate.label_audit import audit_labels
from apneaflow.evaluate.params import ProtocolParams
from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.evaluate.subgroups import FEWEST_PEOPLE
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.listing import Listed, located, read_accepted, read_listing
from apneaflow.pipeline.stages.evaluate import chosen_subgroups, proposal_notes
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
from apneaflow.scoring.saved_model import SavedModel, shipped_counterpart
from apneaflow.shared.errors import InputError, RefusedError, counted
from apneaflow.shared.windows import UNLABELLED

_OUT_OF_FOLD = "held-out subjects"
_FEWEST_ALONE = 3  # holdout subjects, without whom the floors must also hold on all folds
_FEWEST_FOR_FOLDS = 4  # subjects, for the folds to stand in for a holdout set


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
        verdict = _on_subjects(context, releases, params, blank)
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
    verdict = verdict.adding(remarks=proposal_notes(context))
    return judge_labels(verdict, audit_labels(held_out), params)


def _on_subjects(
    context: Context, releases: Releases, params: ReleaseParams, blank: Verdict
) -> Verdict:
    """On the holdout set. In a small cohort the folds back it up, or stand in for it."""
    holdout = _on_holdout_set(context, releases, params)
    folds = _on_folds(context, params)
    is_enough = holdout.can_measure and holdout.subjects >= _FEWEST_ALONE
    if is_enough or folds.subjects < _FEWEST_FOR_FOLDS:
        verdict = holdout.judge(blank)
    elif holdout.can_measure:
        few = (
            f"The holdout set has only {counted(holdout.subjects, 'subject')}, so the floors must "
            f"also hold for all {folds.subjects}, each by a model that was trained without them."
        )
        verdict = folds.judge_floors(holdout.judge(blank)).adding(remarks=[few])
    else:
        none = (
            "The holdout set (one subject in five) is too small to measure it, so each subject was "
            "judged by a model that was trained without them. The saved model itself was not."
        )
        if releases.current is not None:
            folds = _beside(
                context, folds, releases.folder(releases.current), "The current release"
            )
            if not folds.can_measure or folds.subjects < _FEWEST_ALONE:
                folds = _on_folds(context, params)
                none += " Too few are new to the current release to compare the two by subject."
        verdict = folds.judge(blank).model_copy(update={"night_accuracy": {}})
        verdict = verdict.adding(remarks=[none])
    return _against_shipped(context, holdout, verdict) if releases.current is None else verdict


def _against_shipped(context: Context, holdout: Gate, verdict: Verdict) -> Verdict:
    """A first release takes the place of the shipped model for its signals."""
    candidate = read_manifest(context.model)
    if (shipped := shipped_counterpart(candidate)) is None:
        return verdict
    lacking = f"It was not compared with the shipped {shipped.name}"
    if any(unlike_reasons(candidate, shipped.manifest)):
        return verdict.adding(remarks=[f"{lacking}, whose windows have another length."])
    gate = holdout if holdout.subjects >= FEWEST_PEOPLE else _on_folds(context, holdout.params)
    try:
        gate = _beside(context, gate, shipped.folder, "That model")
    except RefusedError as error:
        return verdict.adding(remarks=[f"{lacking}. {error}"])
    if not gate.candidate:
        return verdict.adding(remarks=[f"{lacking}, which was trained on these subjects."])
    return gate.judge_shipped(verdict, shipped.name)


def _on_folds(context: Context, params: ReleaseParams) -> Gate:
    """The answers that cross-validation gave each night, the first time that it was held out."""
    held_out = Predictions.load(context.work / "heldout")
    listed = [accepted.listed for accepted in read_accepted(context).nights]
    digests = {(e.night.cohort, e.night.recording): recording_digest(e.digests) for e in listed}
    nights = []
    for trial, rows in zip(held_out.setting.trials, held_out.rows_by_trial, strict=True):
        if signals := digests.pop((trial.cohort, trial.recording), None):
            answers = held_out.rows.label[rows], held_out.rows.probabilities[rows]
            ahis = trial.estimate.ahi if trial.estimate else None, trial.reference_ahi
            nights.append(
                HoldoutNight(
                    trial.person, signals, *answers, *ahis, (), trial.events, trial.counts_sleep
                )
            )
    return Gate(nights, [], {}, params, context.experiment.shared.evaluate, _OUT_OF_FOLD)


def _beside(context: Context, gate: Gate, rival: Path, who: str) -> Gate:
    """With a rival's answers as `current`, on the nights of subjects whom it was not trained on."""
    listed = [accepted.listed for accepted in read_accepted(context).nights]
    seen = read_manifest(rival).knows_subjects((each.night, each.digests) for each in listed)
    by_signals = {recording_digest(each.digests): each for each in listed}
    ours = [night for night in gate.candidate if night.person not in seen]
    replays = _replayed(context, rival, [by_signals[night.signals_digest] for night in ours], who)
    pairs = [
        (
            night,
            replace(
                night,
                labels=one.labels[known],
                probabilities=one.probabilities[known],
                ahi=one.ahi_asleep if night.counts_sleep else one.ahi,
                events=one.events,
            ),
        )
        for night, one in zip(ours, replays, strict=True)
        if (known := one.labels != UNLABELLED).any()
    ]
    return replace(gate, candidate=[own for own, _ in pairs], current=[its for _, its in pairs])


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
