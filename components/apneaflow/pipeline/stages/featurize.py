"""Compute the features of each night that has none yet."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from apneaflow.featurize.compute import compute_features
from apneaflow.featurize.store import USABLE_FILE, WITHOUT, save_features
from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.encoders import gather_encoder
from apneaflow.pipeline.listing import (
    INDEX_FILE,
    inspection_keys,
    located,
    read_accepted,
    read_listing,
    read_windows,
)
from apneaflow.pipeline.versions.night_cache import Writer, gather
from apneaflow.quality.ecg import ExaminedEcgs
from apneaflow.quality.loading import NightLoader
from apneaflow.quality.optional import without
from apneaflow.shared.cohort import Night
from apneaflow.shared.digest import bytes_digest, value_digest
from apneaflow.shared.errors import counted
from apneaflow.shared.files import replacing, write_json
from apneaflow.shared.method import Method
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import Windows


def run(context: Context) -> Done:
    with replacing(context.work / "features") as draft:
        return _featurize(context, gather_encoder(context, draft), draft)


def _featurize(context: Context, encoder: Path | None, draft: Path) -> Done:
    experiment, version = context.experiment, context.fingerprint("featurize")
    folders = read_listing(context).folders(context)
    loader = NightLoader.of(experiment.method, experiment.own.read, experiment.shared.quality)
    write = partial(_write_features, experiment.method, experiment.features, encoder)
    keys, writers = [], dict[str, Writer]()
    nights = [accepted.listed for accepted in read_accepted(context).nights]
    # Not the stored keys: if this stage runs alone, beats found under old settings are passed over.
    inspected = inspection_keys(context, nights)
    for listed, key, windows in zip(nights, inspected, read_windows(context), strict=True):
        night = replace(located(listed.night, folders[listed.source]), events=None, stages=None)
        keys.append(value_digest([version, _grid(windows), *listed.identity("signals", "beats")]))
        load = partial(_load, loader, night, context.work / "nights" / key)
        writers[keys[-1]] = partial(write, load, windows)
    computed = gather(context, "features", writers, draft)
    write_json(draft / INDEX_FILE, keys)
    return Done(f"{computed} of {counted(len(keys), 'night')} computed")


def _grid(windows: Windows) -> list[object]:
    arrays = (windows.start_s, windows.masked, windows.declined)
    return [windows.duration_s, bytes_digest(*(array.tobytes() for array in arrays))]


def _load(loader: NightLoader, night: Night, inspected: Path) -> Prepared:
    return loader.load(night, ExaminedEcgs.load(inspected))


def _write_features(
    method: Method,
    params: Params,
    encoder: Path | None,
    load: Callable[[], Prepared],
    windows: Windows,
    folder: Path,
) -> None:
    onnx = encoder.read_bytes() if encoder else None
    night = load()
    save_features(compute_features(method, night, windows, params, onnx), folder)
    for name in method.optional.names if method.optional else ():
        rest, inner = without(night, name), folder / WITHOUT.format(name)
        is_met = any(set(inputs) <= set(rest.usable_by_input) for inputs in method.needs)
        if is_met and rest.usable.any():
            save_features(compute_features(method, rest, windows, params, onnx), inner)
            np.save(inner / USABLE_FILE, rest.usable)
