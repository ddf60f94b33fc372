"""Tables of noise in which the first two columns tell the class."""

import numpy as np

from apneaflow.shared.learning import TrainingNight, TrainingSet
from apneaflow.shared.windows import Features


def planted(count, width, class_count=2, effect=3.0):
    random = np.random.default_rng(0)
    labels = random.integers(class_count, size=count)
    values = random.normal(size=(count, width))
    values[:, :2] += effect * np.array([[0, 0], [1, 1], [-1, 1]])[labels]
    return values.astype(np.float32), labels


def training_set(values, labels, class_count=2, people=4, array="table"):
    columns = tuple(f"f{index}" for index in range(values.shape[1]))
    nights = [
        TrainingNight(f"p{person}", Features({array: values[own]}, columns), labels[own])
        for person, own in enumerate(np.array_split(np.arange(len(labels)), people))
    ]
    return TrainingSet(nights, class_count, seed=0, threads=1)
