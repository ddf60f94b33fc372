"""Inspect each night, exclude the bad ones, and stop on a bad cohort."""

from functools import partial
from pathlib import Path

from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.listing import (
    INDEX_FILE,
    Accepted,
    AcceptedNight,
    further_columns,
    inspection_keys,
    located,
    read_listing,
)
from apneaflow.pipeline.versions.night_cache import gather
from apneaflow.quality.ecg import ExaminedEcgs
from apneaflow.quality.loading import NightLoader
from apneaflow.reports.quality import quality_page
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import RefusedError, counted
from apneaflow.shared.files import replacing, write_text
from apneaflow.validate.duplicates import fold_groups
from apneaflow.validate.history import save_runs
from apneaflow.validate.inspection import Inspection, inspect_night
from apneaflow.validate.user_suites import read_suites
from apneaflow.validate.validation import Validation, validate_cohort

_MOST_LINES = 5


def run(context: Context) -> Done:
    experiment, listing = context.experiment, read_listing(context)
    folders, keys = listing.folders(context), inspection_keys(context, listing.nights)
    suites = read_suites(context.workspace)
    nights = [located(listed.night, folders[listed.source]) for listed in listing.nights]
    loader = NightLoader.of(experiment.method, experiment.own.read, experiment.shared.quality)
    writers = {
        key: partial(_write_inspection, night, loader)
        for key, night in zip(keys, nights, strict=True)
    }
    with replacing(context.work / "nights") as draft:
        read = gather(context, "nights", writers, draft)
        inspections = (Inspection.load(draft / key) for key in keys)
        validation = validate_cohort(
            nights,
            inspections,
            experiment.shared.validation,
            listing.warnings,
            suites=suites,
            further=further_columns(context) if suites else None,
            keep=partial(save_runs, context.reports.parent, experiment.name),
        )
        page, excluded = quality_page(experiment.name, validation), validation.set_aside
        _stop_if_refused(context, validation, page)
        groups = fold_groups(
            [night.subject for night in nights], [night.overlaps for night in validation.nights]
        )
        kept = [
            AcceptedNight(listed, keys[index], validation.nights[index].figures, groups[index])
            for index, listed in enumerate(listing.nights)
            if index not in excluded
        ]
        accepted = Accepted(nights=tuple(kept), set_aside=len(excluded))
        write_text(draft / INDEX_FILE, accepted.model_dump_json(indent=2))
    write_text(context.work / "validation.json", validation.model_dump_json())
    write_text(context.reports / "quality.html", page)
    summary = f"{counted(len(kept), 'night')} accepted, {len(excluded)} excluded ({read} read)"
    if unmet := sum(bool(outcome.failures) for outcome in validation.outcomes):
        summary += f"; {unmet} findings in quality.html"
    warned = [
        validation.describe(failure)
        for outcome in validation.outcomes
        if outcome.suite and outcome.effect == "warn"
        for failure in outcome.failures
    ]
    return Done(summary, _at_most(_exclusion_lines(validation)) + _at_most(warned))


def _write_inspection(night: Night, loader: NightLoader, folder: Path) -> None:
    examined = ExaminedEcgs()
    inspect_night(night, loader, examined).save(folder)
    examined.save(folder)


def _stop_if_refused(context: Context, validation: Validation, page: str) -> None:
    # Under its own name, so that the last good run's report stays.
    path = context.reports / "quality-refused.html"
    if not validation.refusals:
        path.unlink(missing_ok=True)
        return
    write_text(path, page)
    reasons = [*_at_most(validation.refusals), *_at_most(_exclusion_lines(validation))]
    raise RefusedError("\n  ".join(["The cohort failed validation:", *reasons]) + f"\nSee {path}")


def _exclusion_lines(validation: Validation) -> list[str]:
    return [
        f"{validation.nights[index].recording} is excluded: {reason}"
        for index, reason in validation.set_aside.items()
    ]


def _at_most(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines if more <= 0 else [*lines[:_MOST_LINES], f"and {more} more in the quality report"]
