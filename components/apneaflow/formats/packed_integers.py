"""Integers of widths that numpy has no type for."""

import numpy as np
from numpy.typing import NDArray

from apneaflow.shared.arrays import Ints

Bytes = NDArray[np.uint8]


def signed(values: Ints, bits: int) -> Ints:
    """The low `bits` of each value, read as two's complement."""
    sign = 1 << (bits - 1)
    return ((values & (2 * sign - 1)) ^ sign) - sign


def int24(raw: Bytes) -> Ints:
    """Little-endian, three bytes each."""
    low, middle, high = raw.reshape(-1, 3).T.astype(np.int32)
    return signed(low | middle << 8 | high << 16, 24)
