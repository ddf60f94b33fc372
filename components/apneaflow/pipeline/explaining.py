"""`apneaflow explain`: try an experiment's saved model on disturbed windows of its nights."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apneaflow.evaluate.protocols import split_by_night
from apneaflow.explain.explanation import Explanation, affordable_windows, explainable
from apneaflow.explain.lesioning import lesion_kernels
from apneaflow.explain.masking import mask_bands
from apneaflow.explain.occlusion import Occlusion, occlude
from apneaflow.explain.permutation import shuffle_features
from apneaflow.explain.probe import (
    Predict,
    Probe,
    draw_windows,
    predictor,
    richest_nights,
    usable_windows,
)
from apneaflow.featurize.compute import compute_features
from apneaflow.featurize.store import open_features
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.dataset import Dataset, read_dataset
from apneaflow.pipeline.listing import located, read_listing
from apneaflow.quality.loading import NightLoader
from apneaflow.saved.decoders import decoder_of
from apneaflow.saved.model_folder import read_encoder, read_graphs, read_manifest
from apneaflow.shared.digest import bytes_digest
from apneaflow.shared.errors import InputError
from apneaflow.shared.learning import FeaturizedNight, Graph
from apneaflow.shared.windows import Features

_RECOMPUTED_NIGHTS_A_CLASS = 2


def explain_experiment(
    context: Context, most_windows: int | None = None
) -> tuple[Explanation, Probe]:
    """Also returns the windows that were used, for a page to show."""
    experiment, dataset, manifest = (
        context.experiment,
        read_dataset(context),
        read_manifest(context.model),
    )
    if why := decoder_of(experiment.method).why_not_explained:
        raise InputError(f"{manifest.method} {why}")
    every_graph, classes = read_graphs(manifest, context.model), manifest.classes
    encoder = read_encoder(manifest, context.model)
    array, graphs = explainable(every_graph, encoder)
    size = len(encoder or b"") + sum(len(graph.onnx) for graph in graphs)
    nights, unseen = _nights_to_use(dataset)
    if encoder:
        nights = [*richest_nights(nights, len(classes), _RECOMPUTED_NIGHTS_A_CLASS)]
    usable = usable_windows(dataset.examples, set(nights))
    drawn = draw_windows(dataset.examples, usable, most_windows or affordable_windows(array, size))
    parts = dict(split_by_night(dataset.examples, drawn))

    def values_of(example: FeaturizedNight) -> NDArray[Any]:
        if encoder:
            return _unencoded(context, dataset, example).arrays[array]
        return open_features(example.features).arrays[array]

    probe = Probe(
        np.concatenate([values_of(example)[part] for example, part in parts.items()]),
        np.concatenate([example.windows.labels[part] for example, part in parts.items()]),
        predictor(graphs, len(classes), array, encoder),
    )
    subjects = len({example.night.person for example in parts})
    counts = np.bincount(probe.labels, minlength=len(classes)).tolist()
    explanation = Explanation(
        experiment=experiment.name,
        method=manifest.method,
        model_digest=bytes_digest(*(graph.onnx for graph in every_graph))[:12],
        simulated=manifest.simulated,
        quick=manifest.quick,
        shuffled=experiment.own.protocol.shuffle,
        people=subjects,
        people_trained_on=0 if unseen else subjects,
        windows=dict(zip(classes, counts, strict=True)),
        notes=_graphs_left_out(every_graph, graphs),
        undisturbed=probe.effect(probe.undisturbed),
    )
    if array == "image":
        rows_of = experiment.method.image_rows_hz
        maps = occlude(probe, classes, context.progress)
        occlusion = Occlusion(rows_of(experiment.features) if rows_of else None, maps)
        return replace(explanation, occlusion=occlusion), probe
    if array == "table":
        shuffled = shuffle_features(probe, manifest.feature_columns, context.progress)
        return replace(explanation, permutation=shuffled), probe

    def with_first_graph(onnx: bytes) -> Predict:
        return predictor([replace(graphs[0], onnx=onnx), *graphs[1:]], len(classes), array, encoder)

    rate_hz = probe.values.shape[-1] / dataset.examples[0].windows.duration_s
    masking = mask_bands(probe, rate_hz, context.progress)
    lesioning = lesion_kernels(probe, graphs[0].onnx, with_first_graph, rate_hz, context.progress)
    return replace(explanation, masking=masking, lesioning=lesioning), probe


def _nights_to_use(dataset: Dataset) -> tuple[list[FeaturizedNight], bool]:
    """Those of subjects whom the saved model has not seen, and True; without any, all and False."""
    group_of = dict(zip(dataset.examples, (n.group for n in dataset.accepted.nights), strict=True))
    seen = {
        group_of[example] for example, _ in split_by_night(dataset.examples, dataset.plan.saved)
    }
    usable = [each for each in dataset.examples if usable_windows([each], [each]).any()]
    unseen = [each for each in usable if group_of[each] not in seen]
    return unseen or usable, bool(unseen)


def _unencoded(context: Context, dataset: Dataset, example: FeaturizedNight) -> Features:
    """What went into the encoder is not stored, so it is computed again."""
    experiment = context.experiment
    listed = dataset.accepted.nights[dataset.examples.index(example)].listed
    night = located(listed.night, read_listing(context).folders(context)[listed.source])
    loader = NightLoader.of(experiment.method, experiment.own.read, experiment.shared.quality)
    prepared = loader.load(replace(night, events=None, stages=None))
    return compute_features(experiment.method, prepared, example.windows, experiment.features)


def _graphs_left_out(every_graph: Sequence[Graph], used: Sequence[Graph]) -> list[str]:
    if len(used) == len(every_graph):
        return []
    share = sum(graph.weight for graph in used) / sum(graph.weight for graph in every_graph)
    return [
        f"This covers only {', '.join(graph.name for graph in used)}, which is {share:.0%} of the "
        "model. Its other graphs read other arrays, or whole nights."
    ]
