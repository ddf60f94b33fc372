"""Compare a cohort's new nights with the reference in a model's manifest."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from apneaflow.drift.comparison import compare_populations
from apneaflow.drift.evidence import DriftFinding, History, run_report
from apneaflow.drift.params import DriftParams
from apneaflow.drift.profiles import Profile, population
from apneaflow.formats.options import ReadOptions
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.listing import located, read_listing
from apneaflow.pipeline.versions.file_digests import FileDigests
from apneaflow.release.store import RECORD_FILE, model_digest, release_name
from apneaflow.reports.drift import drift_lines, drift_page, unmeasured_page
from apneaflow.saved.manifest import recording_digest, signal_digests
from apneaflow.scoring.replay import replay
from apneaflow.scoring.saved_model import SavedModel
from apneaflow.shared.cohort import Cohort
from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError
from apneaflow.shared.files import read_json, replacing, write_text
from apneaflow.shared.workers import Workers
from apneaflow.shared.workspace import Workspace
from apneaflow.validate.inspection import Inspection
from apneaflow.validate.user_suites import read_suites
from apneaflow.validate.validation import validate_to_measure

_NEW = (None, "adapted on")  # of the ways in which a model knows a night


def find_drift(
    model: SavedModel,
    cohort: Cohort,
    *,
    workspace: Workspace,
    options: ReadOptions,
    params: DriftParams,
    workers: Workers,
    validates: bool = True,
) -> DriftFinding:
    """Nights that the model's cohort held are left out: they would dilute the new ones."""
    files = FileDigests(workspace.cache)
    digests = [files.of_night(night) for night in cohort.nights]
    files.save()
    seen = _seen_by(model, digests)
    new = [
        (n, own) for n, own, how in zip(cohort.nights, digests, seen, strict=True) if how in _NEW
    ]
    jobs = [partial(replay, model.folder.absolute(), night, options) for night, _ in new]
    replayed, excluded = list(workers.run(jobs)), dict[int, str]()
    if validates and new:
        inspected = (
            Inspection(error=str(found))
            if isinstance(found, InputError)
            else found.inspection.known_by(signal_digests(own))
            for found, (_, own) in zip(replayed, new, strict=True)
        )
        listed = replace(cohort, nights=tuple(night for night, _ in new))
        excluded, _ = validate_to_measure(listed, inspected, read_suites(workspace))
    profiles, unread = [], {}
    for index, ((night, _), found) in enumerate(zip(new, replayed, strict=True)):
        if isinstance(found, InputError) or index in excluded:
            unread[night.recording] = excluded.get(index, str(found))
        else:
            profiles.append((night.person, found.profile))
    nights = sorted(value_digest([night.subject, own]) for night, own in new)
    simulated = any(night.simulated for night in cohort.nights)
    measured = _Measured(cohort.name, simulated, profiles, unread, seen, nights)
    return _compared(model, measured, params, options)


def find_logged_drift(
    model: SavedModel, name: str, log: Sequence[Any], params: DriftParams
) -> DriftFinding:
    """From the model's lines in a service's prediction log, one a night."""
    seen = _seen_by(model, [line.digests for line in log])
    new = [line for line, how in zip(log, seen, strict=True) if how in _NEW]
    profiles = [(e.subject_key or e.request_id, e.profile) for e in new if e.profile]
    unread = {e.night_id or e.request_id: "It could not be read." for e in new if not e.profile}
    nights = sorted(value_digest([line.subject_key, line.digests]) for line in new)
    simulated = any(line.result.get("simulated") for line in log)
    measured = _Measured(name, simulated, profiles, unread, seen, nights)
    return _compared(model, measured, params, ReadOptions())


class _Measured(NamedTuple):
    name: str
    simulated: bool
    profiles: Sequence[tuple[str, Profile]]  # of the new nights, with their subjects
    unread: dict[str, str]
    seen: list[str | None]  # how the model knows each night
    digests: list[str]


def _seen_by(model: SavedModel, digests: Sequence[Mapping[str, str]]) -> list[str | None]:
    gated = _gated_on(model)
    return [
        model.manifest.has_seen(own) or ("listed" if recording_digest(own) in gated else None)
        for own in digests
    ]


def _compared(
    model: SavedModel, nights: _Measured, params: DriftParams, options: ReadOptions
) -> DriftFinding:
    if nights.unread and not nights.profiles:
        first = next(iter(nights.unread.values()))
        raise InputError(f"{model.name} can read no new night of {nights.name}: {first}")
    reference, current = model.manifest.drift_reference, population(nights.profiles)
    about = {"cohort": nights.name, "model": model.name}
    comparison, evidence = (
        run_report(reference, current, params, about)
        if any(name in reference for name in current)
        else (compare_populations(reference, current, params), None)
    )
    settings = [each.model_dump(mode="json") for each in (options, params)]
    return DriftFinding(
        cohort=nights.name,
        model=model.name,
        simulated=model.manifest.simulated or nights.simulated,
        nights=len(nights.profiles),
        nights_trained_on=nights.seen.count("trained on"),
        nights_known=nights.seen.count("listed"),
        unread=nights.unread,
        comparison=comparison,
        reference=reference,
        current=current,
        evidence=evidence,
        check=value_digest([model.name, model_digest(model.folder), settings, nights.digests]),
    )


def _gated_on(model: SavedModel) -> set[str]:
    """All that an older release tells of the nights that it knew and did not learn from."""
    if release_name(model.folder) is None:
        return set()
    return set(read_json(model.folder / RECORD_FILE)["verdict"].get("night_accuracy", ()))


def save_check(finding: DriftFinding, page: Path, history: History, *, once: bool) -> Path | None:
    """Writes our page, and Evidently's beside it, whose path it returns.

    With `once`, a check that the history already has is not added again.
    """
    beside = _evidently_page(page)
    if finding.evidence is None:
        beside.unlink(missing_ok=True)
        write_text(page, drift_page(finding))
        return None
    kept = history.page_of(finding.check) if once else None
    if kept is None:
        name = f"{finding.cohort} against {finding.model}: {finding.comparison.verdict}"
        kept = history.add(finding.evidence, finding.check, finding.model.partition("@")[0], name)
    with replacing(beside) as draft:
        shutil.copyfile(kept, draft)
    write_text(page, drift_page(finding, beside.name))
    return beside


def _evidently_page(page: Path) -> Path:
    return page.with_stem(f"{page.stem}-evidently")


@dataclass(frozen=True)
class NewNights:
    drifted: bool
    told: list[str]
    nameless: list[str]  # the same, with no night's name

    def lines(self) -> list[str]:
        return self.told

    def markdown(self) -> str:
        return "\n\n".join(self.nameless)


def check_new_nights(context: Context, model: SavedModel) -> NewNights:
    """Drift is a reason to retrain, so it is reported and stops nothing."""
    experiment, listing = context.experiment, read_listing(context)
    folders, page = listing.folders(context), context.reports / "new-nights.html"
    nights = tuple(located(each.night, folders[each.source]) for each in listing.nights)
    try:
        finding = find_drift(
            model,
            Cohort(experiment.name, nights),
            workspace=context.workspace,
            options=experiment.own.read,
            params=experiment.shared.drift,
            workers=context.workers,
            validates=False,  # its own stage has
        )
    except InputError as error:
        reason = f"Drift could not be measured: {error}"
        _evidently_page(page).unlink(missing_ok=True)
        write_text(page, unmeasured_page(f"{experiment.name} against {model.name}", reason))
        return NewNights(False, [reason], [f"Drift could not be measured: see {page.name}."])
    save_check(finding, page, History(context.workspace.monitoring), once=True)
    drifted = finding.comparison.verdict == "drift"
    return NewNights(drifted, drift_lines(finding), drift_lines(finding, names=False))
