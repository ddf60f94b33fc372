"""The spectrogram of any evenly sampled series, as an image for a vision network."""

from typing import Annotated

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import AfterValidator

from apneaflow.shared.arrays import Floats

_SILENCE = 1e-20


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("it must run from low to high")
    return ends


RangeDb = Annotated[tuple[float, float], AfterValidator(_rising)]


def power_db(series: Floats, rate_hz: float, *, window: int, overlap: int, fft: int) -> Floats:
    """One-sided power density under a Hamming window, shape (frequencies, frames).

    Lengths are in samples. A frame that holds a missing sample is NaN.
    """
    taper = np.hamming(window)
    frames = sliding_window_view(series, window)[:: window - overlap]
    density = np.abs(np.fft.rfft(frames * taper, fft)) ** 2 / (rate_hz * np.sum(taper**2))
    density[:, 1 : (fft + 1) // 2] *= 2
    return np.asarray(10 * np.log10(density.T + _SILENCE))


def colour_levels(power: Floats, range_db: RangeDb) -> Floats:
    """From 0 to 1 over the range. What is missing is 0."""
    low, high = range_db
    return np.asarray(np.nan_to_num(np.clip((power - low) / (high - low), 0, 1)))


def viridis_image(power: Floats, range_db: RangeDb, side_px: int) -> NDArray[np.uint8]:
    """RGB, shape (3, side_px, side_px): time runs right, frequency up. Missing is darkest."""
    from matplotlib import colormaps
    from PIL import Image

    levels = colour_levels(power[::-1], range_db)
    colours = np.ascontiguousarray(colormaps["viridis"](levels, bytes=True)[..., :3])
    image = Image.fromarray(colours).resize((side_px, side_px), Image.Resampling.BILINEAR)
    return np.asarray(image).transpose(2, 0, 1)
