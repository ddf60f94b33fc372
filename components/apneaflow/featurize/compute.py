"""The one way from a recording to features, for training and scoring alike."""

from dataclasses import replace

import numpy as np

from apneaflow.shared.annotations import Annotations
from apneaflow.shared.method import Method
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.windows import UNLABELLED, Features, Windows


def compute_features(method: Method, night: Prepared, windows: Windows, params: Params) -> Features:
    """The method sees no label and no annotation, so that none can leak into a feature."""
    blind_night = replace(night, recording=replace(night.recording, annotations=Annotations()))
    blind_windows = replace(windows, labels=np.full_like(windows.labels, UNLABELLED))
    features = method.featurize(blind_night, blind_windows, params)
    for name, array in features.arrays.items():
        if len(array) != len(windows):
            raise ValueError(
                f"{method.name} gave {len(array)} rows of '{name}' for {len(windows)} windows"
            )
    return features
