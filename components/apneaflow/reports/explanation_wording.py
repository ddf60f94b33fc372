"""An explanation in a few lines, the same on its page and in the terminal."""

import numpy as np

from apneaflow.explain.explanation import Explanation
from apneaflow.explain.occlusion import Occlusion
from apneaflow.reports.wording import figure, marks

_NAMED = 3
_FEW_WINDOWS = 20
_CHANCE_AUC = 0.6
_SMALL_FALL = 0.01


def explanation_lines(found: Explanation) -> list[str]:
    counts = ", ".join(f"{count:,} {name}" for name, count in found.windows.items())
    people = f"{found.people} {'person' if found.people == 1 else 'people'}"
    lines = [
        f"{found.experiment}: {found.method} on {sum(found.windows.values()):,} windows ({counts}) "
        f"of {people}{'' if found.people_trained_on else ' whom it was not trained on'}",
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
            "The saved model was trained on every person here, so this may show what it "
            "memorised. The protocol 'subjects' keeps about one person in five out of it."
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
            if each.strips[row] >= _SMALL_FALL
            else f"No band takes {_SMALL_FALL} from the probability of {each.label}"
        )
    return lines
