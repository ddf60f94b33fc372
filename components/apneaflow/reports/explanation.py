"""What `apneaflow explain` says, on its page and in the terminal."""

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
from apneaflow.reports.page import render
from apneaflow.reports.plots import GUIDE, bars, plot
from apneaflow.reports.wording import figure, marks
from apneaflow.shared.errors import counted

_WIDE = (5.4, 3.0)
_RANKS_DRAWN = 3
_FEATURES_DRAWN = 20
_Z_95 = 1.96
_SHIFT = "Shift in probability"

_NAMED = 3
_FEW_WINDOWS = 20
_CHANCE_AUC = 0.6
_SMALL_DROP = 0.01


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
            drawn.axes.figure.colorbar(shown, label="Drop in probability")
    return drawn.svg


def _strips_plot(occlusion: Occlusion, found: OcclusionMap) -> Markup:
    edges = occlusion.row_edges(len(found.strips))
    every = [drop for each in occlusion.maps for drop in each.strips]
    with plot("Drop in probability", _row_label(occlusion), (3.7, 2.9)) as drawn:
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
    drops = {each.name: undisturbed.auc - (each.effect.auc or 0) for each in drawn}
    return bars(drops, "Drop in AUC")


def explanation_lines(found: Explanation) -> list[str]:
    counts = ", ".join(f"{count:,} {name}" for name, count in found.windows.items())
    subjects = counted(found.people, "subject")
    lines = [
        f"{found.experiment}: {found.method} on {sum(found.windows.values()):,} windows ({counts}) "
        f"of {subjects}{'' if found.people_trained_on else ' whom it was not trained on'}",
        f"Undisturbed: MCC {figure(found.undisturbed.mcc)}, AUC {figure(found.undisturbed.auc)}",
    ]
    if found.masking:
        bands = (f"{b.centre_hz:g} Hz (MCC {figure(b.mean.mcc)})" for b in found.masking[:_NAMED])
        lines.append(f"Noise harms most at {', '.join(bands)}")
    if found.lesioning:
        first = found.lesioning.kernels[0]
        lines.append(
            f"The most missed kernel peaks at {first.peak_hz:g} Hz "
            f"(MCC {figure(first.effect.mcc)} without it)"
        )
    if found.occlusion:
        lines += _strongest_strips(found.occlusion)
    if found.permutation:
        read = [each for each in found.permutation if each.effect.shift][:_NAMED]
        names = ", ".join(f"{each.name} (AUC {figure(each.effect.auc)})" for each in read)
        lines.append(f"Shuffling harms most: {names}" if read else "No feature sways the model")
    return lines


def explanation_cautions(found: Explanation) -> list[str]:
    lines = marks(vars(found))
    if found.people_trained_on:
        lines.append(
            "The saved model was trained on every subject here, so this may show what it "
            "memorised. The protocol 'subjects' keeps about one subject in five out of it."
        )
    if few := [f"{n} {name}" for name, n in found.windows.items() if n < _FEW_WINDOWS]:
        lines.append(f"Few windows to judge by: {', '.join(few)}.")
    if found.undisturbed.auc is None:
        lines.append(
            "With one class there is no MCC or AUC; ranks follow the shift in probability."
        )
    elif found.undisturbed.auc < _CHANCE_AUC:
        lines.append(
            "On these windows the model is little better than chance, if at all: "
            "what it relies on need not be a sign of anything."
        )
    return lines + found.notes


def _strongest_strips(occlusion: Occlusion) -> list[str]:
    lines, unit = [], "Hz" if occlusion.rows_hz else "of the image's rows"
    for each in occlusion.maps:
        row = int(np.argmax(each.strips))
        low, high = sorted(occlusion.row_edges(len(each.strips))[row : row + 2])
        lines.append(
            f"Covering {low:.3g} to {high:.3g} {unit} takes most from {each.label}: "
            f"{each.strips[row]:.3f} of its probability"
            if each.strips[row] >= _SMALL_DROP
            else f"No band takes {_SMALL_DROP} from the probability of {each.label}"
        )
    return lines
