"""Scoring as Python programs are offered it. All that stands here must keep working."""

import os
from collections.abc import Mapping
from pathlib import Path

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath
from apneaflow.scoring.files.outputs import TAKEN_STEMS, noting_kept_events, write_night
from apneaflow.scoring.files.summary import update_summary
from apneaflow.scoring.items import position_names
from apneaflow.scoring.night_file import Source
from apneaflow.scoring.preparing import PreparedNight
from apneaflow.scoring.saved_model import Model, find_model
from apneaflow.scoring.scorer import Request, hypopnea_rule, prepare_night, score_night
from apneaflow.shared.errors import InputError
from apneaflow.shared.night_score import NightScore


def load_model(name_or_folder: FilePath) -> Model:
    """Open a model folder, or a model by its name.

    In a workspace a name means its current release, or with `@2` that version, or else the
    experiment's model. Last come the models that ship with apneaflow. Anywhere, the path of
    `data/releases/NAME` means the same as that name.
    """
    return Model(find_model(name_or_folder))


def score(
    source: Source,
    *,
    model: Model | FilePath | None = None,
    beats: FilePath | None = None,
    stages: FilePath | None = None,
    options: ReadOptions | None = None,
    out: FilePath | None = None,
    hypopneas: str | int | None = None,
    events: FilePath | None = None,
    reference: FilePath | None = None,
    positions: Mapping[float, str] | str | None = None,
    pdf: bool = False,
) -> NightScore:
    """Score a file of signals or beats, a night's folder or files, an MNE Raw or a `Recording`.

    Without `model`, the shipped one that suits the signals is taken. With `stages`, the AHI
    counts sleep time: give a hypnogram, or "auto" for the file's own stages or else its EEG's.
    `hypopneas` is the desaturation that makes one, "3%" or "4%". With `out`, the report and its
    files are written to that folder, and with `pdf` a PDF too.
    `events` is a scorer's file, counted in place of the model's events; `reference` is one to
    compare with. `positions` names the position channel's codes, as in {1: "supine"}.
    A night that cannot be trusted comes back as "unscorable"; unreadable input raises
    `InputError`. This is `prepare`, `Model.detect` and `summarize` in one call.
    """
    if pdf and out is None:
        raise InputError("pdf=True needs out, the folder to write the PDF in.")
    scored = score_night(
        _request(source, model, beats, stages, options, hypopneas, events, reference, positions)
    )
    if out is None:
        return scored.result
    name, folder = scored.result.recording, Path(out)
    stem = f"{name}+" if name.casefold() in TAKEN_STEMS else name
    inputs = [Path(path) for path in (events, reference, stages) if path]
    result = noting_kept_events(folder, stem, scored.result, inputs)
    write_night(folder, stem, result, scored.night, scored.model, inputs, pdf=pdf)
    update_summary(folder, stem, result, begin=False)
    return result


def prepare(
    source: Source,
    *,
    model: Model | FilePath | None = None,
    beats: FilePath | None = None,
    stages: FilePath | None = None,
    options: ReadOptions | None = None,
    hypopneas: str | int | None = None,
    events: FilePath | None = None,
    reference: FilePath | None = None,
    positions: Mapping[float, str] | str | None = None,
) -> PreparedNight:
    """Read a night and mask its faults, for `Model.detect` and `summarize`.

    The arguments are those of `score`. Without `model`, the night's own `model` is the shipped
    one that `score` would take.
    """
    return prepare_night(
        _request(source, model, beats, stages, options, hypopneas, events, reference, positions)
    )


def _request(
    source: Source,
    model: Model | FilePath | None,
    beats: FilePath | None,
    stages: FilePath | None,
    options: ReadOptions | None,
    hypopneas: str | int | None,
    events: FilePath | None,
    reference: FilePath | None,
    positions: Mapping[float, str] | str | None,
) -> Request:
    opened = load_model(model) if isinstance(model, str | os.PathLike) else model
    return Request(
        source=source,
        model=opened._saved if opened else None,
        beats=beats,
        stages=stages,
        options=options or ReadOptions(),
        hypopneas=hypopnea_rule(hypopneas),
        suggests_stages=True,
        events=events,
        reference=reference,
        positions=position_names(positions),
    )
