"""Fetch the experiment's cohorts, and list their nights with a digest of each file."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from apneaflow.acquire.builtin import BUILT_IN, acquire_built_in
from apneaflow.acquire.mirrored import fetch_cohort
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.listing import (
    LISTING_FILE,
    Listed,
    Listing,
    local_cohort_file,
    relative_to,
    sources_of,
)
from apneaflow.pipeline.versions.file_digests import FileDigests
from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError, counted, suggest
from apneaflow.shared.files import link_or_copy, replacing, write_text


def run(context: Context) -> Done:
    own = context.experiment.own
    digests = FileDigests(context.workspace.cache)
    nights: list[Listed] = []
    acquired, file_names, warnings = {}, {}, list[str]()
    with replacing(context.work / "cohort") as draft:
        draft.mkdir()
        for source in own.cohorts:
            path = local_cohort_file(context.workspace, source)
            if path is None:
                path = _acquire(context, source, draft)
                acquired[source] = path.parent.relative_to(draft)
            cohort, file_names[source] = read_cohort(path, options=own.read), path.name
            name = _distinct_name(cohort.name, source, nights)
            warnings += cohort.warnings
            nights += [
                Listed(
                    source,
                    replace(relative_to(night, path.parent), cohort=name),
                    digests.of_night(night),
                )
                for night in cohort.nights
            ]
        nights = _selected(nights, own.recordings)
        warnings += _shared_ids(nights)
        listing = Listing(
            nights=tuple(nights), acquired=acquired, file_names=file_names, warnings=tuple(warnings)
        )
        write_text(draft / LISTING_FILE, listing.model_dump_json(indent=2))
    subjects = {listed.night.person for listed in nights}
    return Done(f"{counted(len(nights), 'night')} of {counted(len(subjects), 'subject')}", warnings)


def _acquire(context: Context, source: str, folder: Path) -> Path:
    experiment, sources = context.experiment, sources_of(context.workspace)
    if source in BUILT_IN:
        acquire_built_in(
            source,
            folder / source,
            needs=experiment.method.needs,
            recordings=experiment.own.recordings,
            sources=sources,
            simulation=experiment.shared.simulation,
            progress=context.progress,
        )
        return folder / source / "cohort.csv"
    store = (context.workspace.cache / "mirror" / value_digest(source)).resolve()
    path = fetch_cohort(
        source, store, sources=sources, options=experiment.own.read, progress=context.progress
    )
    copy = folder / store.name
    shutil.copytree(store, copy, ignore=shutil.ignore_patterns(".*"), copy_function=link_or_copy)
    return copy / path.relative_to(store)


def _distinct_name(name: str, source: str, earlier: Sequence[Listed]) -> str:
    if any(listed.source == source for listed in earlier):
        raise InputError(f"The cohort {source} is given twice.")
    return source if any(listed.night.cohort == name for listed in earlier) else name


def _selected(nights: list[Listed], recordings: Sequence[str]) -> list[Listed]:
    known = {listed.night.recording for listed in nights}
    for name in recordings:
        if name not in known:
            raise InputError(f"No cohort has the recording '{name}'. {suggest(name, known)}")
    return [each for each in nights if not recordings or each.night.recording in recordings]


def _shared_ids(nights: Sequence[Listed]) -> list[str]:
    cohorts: dict[str, set[str]] = {}
    for listed in nights:
        cohorts.setdefault(listed.night.subject, set()).add(listed.night.cohort)
    shared = [subject for subject, found in cohorts.items() if len(found) > 1]
    if not shared:
        return []
    return [
        f"{len(shared)} subject ids, such as '{shared[0]}', stand in several cohorts. If they are "
        "the same subjects, the protocol 'cohorts' trains on its test subjects."
    ]
