"""What the worker processes do with an upload."""

import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from apneaflow.drift.profiles import outcome_profile
from apneaflow.formats.companions import companion_files
from apneaflow.formats.identify import holds_only_labels
from apneaflow.scoring.files.folders import Item, list_items
from apneaflow.scoring.items import position_names
from apneaflow.scoring.saved_model import SHIPPED, open_once
from apneaflow.scoring.scorer import Request, Scored, hypopnea_rule, score_night
from apneaflow.scoring.sleep_time import AUTO
from apneaflow.service.confinement import reading_only, refuse_other_paths
from apneaflow.service.store.prediction_log import Prediction
from apneaflow.service.upload import Upload
from apneaflow.shared.digest import file_digest, value_digest
from apneaflow.shared.errors import InputError
from apneaflow.shared.installed import missing_install
from apneaflow.shared.windows import UNLABELLED

# Of a result, what names no file: its sentences may.
_LOGGED = (
    *("status", "simulated", "analysed_hours", "time_basis", "screening", "ahi", "ahi_interval"),
    *("probability_ahi_15", "severity", "oximetry", "hypopneas", "night_probabilities"),
    *("on_therapy", "events_by"),
)
_LARGEST_HEADER_BYTES = 1 << 20


@dataclass(frozen=True)
class Answer:
    prediction: Prediction
    name: str | None = None  # of the recording
    result: bytes | None = None  # the night's object of `score --json`; None if it is unreadable
    reason: str | None = None  # why it is not scored


def warm_up(models: Sequence[Path | None]) -> None:
    for model in models:
        for folder in [model] if model else SHIPPED.glob("*/"):
            open_once(folder)


def answer(
    upload: Upload, model: Path | None, then: Callable[[Item, Scored], None] | None = None
) -> Answer:
    """Score an upload, by the shipped model that suits it unless `model` is given."""
    try:
        started, name = time.perf_counter(), open_once(model).name if model else None
    except InputError as error:  # the store's copy is damaged, which is no fault of the caller
        raise RuntimeError from error
    try:
        with reading(upload):
            item = night_of(upload)
            scored = score_item(item, upload, model)
    except InputError as error:
        failure = Prediction(model=name, result={"status": "error"})
        return Answer(failure, reason=str(error))
    result = scored.result.to_dict()
    prediction = Prediction(
        model=scored.result.model,
        result=_logged(result),
        profile=_profile(scored),
        digests=_digests(item, upload),
        seconds=time.perf_counter() - started,
    )
    if then:
        then(item, scored)
    text = as_json(result, upload)
    reason = scored.result.reason
    return Answer(prediction, item.stem, text, reason and upload.without_paths(reason))


def as_json(result: dict[str, Any], upload: Upload) -> bytes:
    """Without the paths of the store."""
    own_folders = (json.dumps(each, ensure_ascii=False)[1:-1].encode() for each in upload.prefixes)
    text = to_json(result, inf_nan_mode="null")
    for folder in own_folders:
        text = text.replace(folder, b"")
    return text


@contextmanager
def reading(upload: Upload) -> Iterator[None]:
    """All reading of an upload belongs in this block: it stays inside, and errors name no path."""
    try:
        with reading_only(upload.folder):
            yield
    except InputError as error:
        raise InputError(upload.without_paths(str(error))) from None
    except Exception as error:  # as in `score`, whatever a file does is that night's error
        cause = missing_install(error) or f"The night cannot be read ({type(error).__name__})."
        raise InputError(cause) from None


def check_headers(upload: Upload) -> None:
    """The part of `night_of`'s refusals that is cheap enough for the server's own process."""
    with reading(upload):
        for path in upload.all_files():
            if path.stat().st_size <= _LARGEST_HEADER_BYTES and path.suffix.lower() != ".xlsx":
                refuse_other_paths(path, upload.folder, upload.form.options)


def night_of(upload: Upload) -> Item:
    """One file is taken as `score FILE` takes it, and several as `score FOLDER` does."""
    options, files = upload.form.options, upload.files()
    for path in upload.all_files():
        refuse_other_paths(path, upload.folder, options)
    items = list_items(files if len(files) == 1 else [Path(os.path.commonpath(files))])[0]
    if len(items) > 1:  # the later parts of a split FIF or of a WFDB record are no nights
        parts = {part for item in items for part in companion_files(item.path)}
        items = [item for item in items if item.path not in parts] or items
    if len(items) > 1:
        items = [item for item in items if item.files or not holds_only_labels(item.path, options)]
    if not items:
        raise InputError("No recording was found among the files.")
    if len(items) > 1:
        names = ", ".join(item.stem for item in items[:5]) + ", ..." * (len(items) > 5)
        raise InputError(f"The files hold {len(items)} nights ({names}). Send one at a time.")
    return items[0]


def score_item(item: Item, upload: Upload, model: Path | None) -> Scored:
    """With the `PreparedNight` and the `Detections` behind the result."""
    form = upload.form
    request = Request(
        source=item.files or item.path,
        model=open_once(model) if model else None,
        beats=upload.side_file("beats"),
        stages=upload.side_file("stages") or (AUTO if form.stages == AUTO else None),
        options=form.options,
        hypopneas=hypopnea_rule(form.hypopneas),
        suggests_stages=True,
        events=upload.side_file("events"),
        reference=upload.side_file("reference"),
        positions=position_names(form.positions),
    )
    try:
        scored = score_night(request)
    except InputError:
        if holds_only_labels(item.path, form.options):
            raise InputError(
                f"{item.path} holds labels, not signals. Send it as `stages` or `events`."
            ) from None
        raise
    return replace(scored, result=replace(scored.result, recording=item.stem))


def _logged(result: dict[str, Any]) -> dict[str, Any]:
    kept = {name: result[name] for name in _LOGGED}
    return kept | {"notices": [notice["code"] for notice in result["notices"]]}


def _profile(scored: Scored) -> dict[str, float]:
    found = scored.detections
    if found is None or found.basis is None or found.probabilities is None:
        return {}
    usable = found.probabilities[~found.basis.windows.masked]
    outcomes = outcome_profile(usable, np.full(len(usable), UNLABELLED), scored.result.classes)
    profile = {**found.basis.profile, **outcomes}
    return {name: float(value) for name, value in profile.items() if np.isfinite(value)}


def _digests(item: Item, upload: Upload) -> dict[str, str]:
    """As a cohort's night has them, so that a model can tell a night that it was trained on."""

    def of(*paths: Path) -> str:
        files = (each for path in paths for each in (path, *companion_files(path)))
        return value_digest([file_digest(file) if file.is_file() else "absent" for file in files])

    beats = upload.side_file("beats")
    return {"signals": of(*(item.files or [item.path]))} | ({"beats": of(beats)} if beats else {})
