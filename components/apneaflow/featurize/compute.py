"""The one way from a recording to features, for training and scoring alike."""

from dataclasses import replace

import numpy as np

from apneaflow.shared.annotations import Annotations
from apneaflow.shared.arrays import Mask
from apneaflow.shared.inference import open_graph, run_graph
from apneaflow.shared.method import Inference
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import UNLABELLED, Features, Windows


def compute_features(
    method: Inference,
    night: Prepared,
    windows: Windows,
    params: Params,
    encoder: bytes | None = None,
) -> Features:
    """The method sees no label and no annotation, so that none can leak into a feature."""
    blind_night = replace(night, recording=replace(night.recording, annotations=Annotations()))
    blind_windows = replace(windows, labels=np.full_like(windows.labels, UNLABELLED))
    features = method.featurize(blind_night, blind_windows, params)
    method.check(features, windows)
    return features if encoder is None else _encoded(features, encoder, ~windows.declined)


def _encoded(features: Features, encoder: bytes, wanted: Mask) -> Features:
    """Encoding is slow, so the windows that get no prediction are left at zero."""
    session, arrays = open_graph(encoder), dict(features.arrays)
    inputs = {each.name: arrays.pop(each.name)[wanted] for each in session.get_inputs()}
    (output,) = session.get_outputs()
    encoded = np.zeros((len(wanted), *output.shape[1:]), dtype=np.float32)
    if wanted.any():
        encoded[wanted] = run_graph(session, inputs, output.name)
    return replace(features, arrays={**arrays, output.name: encoded})
