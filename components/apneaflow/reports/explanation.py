"""The page of `apneaflow explain`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from apneaflow.explain.explanation import Explanation
from apneaflow.explain.lesioning import Lesioning
from apneaflow.explain.masking import BAND_HZ, SNRS_DB, MaskedBand
from apneaflow.explain.occlusion import Occlusion, OcclusionMap
from apneaflow.explain.permutation import SHUFFLES, ShuffledFeature
from apneaflow.explain.probe import Effect, Probe
from apneaflow.reports.explanation_wording import explanation_cautions, explanation_lines
from apneaflow.reports.page import render
from apneaflow.reports.plots import GUIDE, bars, plot

_WIDE = (5.4, 3.0)
_RANKS_DRAWN = 3
_FEATURES_DRAWN = 20
_Z_95 = 1.96
_SHIFT = "Shift in probability"


def explanation_page(found: Explanation, probe: Probe) -> str:
    return render(
        "explain.html",
        title=found.experiment,
        found=found,
        lines=explanation_lines(found),
        cautions=explanation_cautions(found),
        band_hz=BAND_HZ,
        shuffles=SHUFFLES,
        masking=found.masking and _masking_plots(found.masking, found.undisturbed),
        spectra=found.lesioning and _spectra_plots(found.lesioning),
        maps=found.occlusion and _occlusion_plots(found.occlusion, probe),
        importance=found.permutation and _importance_plot(found.permutation, found.undisturbed),
    )


def _masking_plots(bands: Sequence[MaskedBand], undisturbed: Effect) -> list[Markup]:
    ordered, plots = sorted(bands, key=lambda band: band.centre_hz), []
    for key, name in (("mcc", "MCC"), ("shift", _SHIFT)):
        if getattr(undisturbed, key) is None:
            continue
        with plot("Centre of the noise band (Hz)", name, _WIDE) as drawn:
            drawn.axes.axhline(getattr(undisturbed, key), **GUIDE)
            for snr in SNRS_DB:
                values = [getattr(band.by_snr_db[snr], key) for band in ordered]
                centres = [band.centre_hz for band in ordered]
                drawn.axes.plot(centres, values, marker=".", label=f"SNR {snr} dB")
            _legend_above(drawn.axes)
        plots.append(drawn.svg)
    return plots


def _spectra_plots(lesioning: Lesioning) -> list[Markup]:
    hertz, plots = lesioning.frequencies_hz, []
    for key, name in (("amplitude", "Relative amplitude"), ("z_score", "z-score among kernels")):
        with plot("Frequency (Hz)", name, _WIDE) as drawn:
            for rank, kernel in enumerate(lesioning.kernels[:_RANKS_DRAWN], 1):
                drawn.axes.plot(hertz, getattr(kernel, key), label=f"Rank {rank}")
            if key == "z_score":
                drawn.axes.axhspan(-_Z_95, _Z_95, color=GUIDE["color"], alpha=0.15, linewidth=0)
            _legend_above(drawn.axes)
        plots.append(drawn.svg)
    return plots


def _legend_above(axes: Any) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)


def _occlusion_plots(occlusion: Occlusion, probe: Probe) -> list[list[Markup]]:
    """For each class: its mean image, the patches and the strips."""
    limit = max(float(np.abs(each.patches).max()) for each in occlusion.maps) or 1.0
    return [
        [
            _image_plot(occlusion, _mean_image(probe.values[probe.labels == label])),
            _image_plot(occlusion, np.array(each.patches), limit),
            _strips_plot(occlusion, each),
        ]
        for label, each in zip(np.unique(probe.labels), occlusion.maps, strict=True)
    ]


def _mean_image(images: NDArray[Any]) -> NDArray[Any]:
    """Bytes in three channels are shown as RGB, and anything else as one level."""
    mean: NDArray[Any] = images.mean(axis=0).reshape(-1, *images.shape[-2:])
    if len(mean) == 3 and images.dtype == np.uint8:
        return mean.transpose(1, 2, 0).round().astype(np.uint8)
    return np.asarray(mean.mean(axis=0))


def _image_plot(occlusion: Occlusion, image: NDArray[Any], limit: float | None = None) -> Markup:
    first, last = occlusion.row_edges(1)
    scale = {} if limit is None else {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    with plot("Time, as a share of the image", _row_label(occlusion), (3.7, 2.9)) as drawn:
        shown = drawn.axes.imshow(
            image, extent=(0, 1, last, first), aspect="auto", interpolation="nearest", **scale
        )
        drawn.axes.set_ylim(sorted((first, last)))
        if limit is not None:
            drawn.axes.figure.colorbar(shown, label="Fall in probability")
    return drawn.svg


def _strips_plot(occlusion: Occlusion, found: OcclusionMap) -> Markup:
    edges = occlusion.row_edges(len(found.strips))
    every = [fall for each in occlusion.maps for fall in each.strips]
    with plot("Fall in probability", _row_label(occlusion), (3.7, 2.9)) as drawn:
        drawn.axes.axvline(0, **GUIDE)
        drawn.axes.barh(edges[:-1], found.strips, np.diff(edges), align="edge", edgecolor="white")
        drawn.axes.set_ylim(min(edges), max(edges))
        drawn.axes.set_xlim(min(*every, 0) - 0.01, max(*every, 0) + 0.01)
        drawn.axes.locator_params(axis="x", nbins=4)
    return drawn.svg


def _row_label(occlusion: Occlusion) -> str:
    return "Frequency (Hz)" if occlusion.rows_hz else "Row, as a share of the image"


def _importance_plot(features: Sequence[ShuffledFeature], undisturbed: Effect) -> Markup:
    drawn = [each for each in features if each.effect.shift][:_FEATURES_DRAWN] or features[:1]
    if undisturbed.auc is None:
        return bars({each.name: each.effect.shift for each in drawn}, _SHIFT)
    falls = {each.name: undisturbed.auc - (each.effect.auc or 0) for each in drawn}
    return bars(falls, "Fall in AUC")
