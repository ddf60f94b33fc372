"""Why a model cannot be released, whatever it does on the gate people."""

from collections.abc import Iterator

from apneaflow.saved.manifest import EXPORT_TOLERANCE, Manifest


def unfit_reasons(candidate: Manifest) -> Iterator[str]:
    """Why a model cannot be released, whatever its figures."""
    if candidate.simulated:
        yield "It was trained on simulated data."
    if candidate.quick:
        yield "It was trained with --quick."
    if candidate.metrics.get("shuffled"):
        yield "It is a baseline, trained on shuffled labels."
    if (protocol := candidate.metrics["protocol"]) != "subjects":
        yield (
            f"It has no by-person result: its protocol is '{protocol}'. Only 'subjects' keeps "
            "the gate people out of the saved model."
        )
    if not candidate.export_error <= EXPORT_TOLERANCE:
        yield (
            "Its export does not match the trained model: probabilities differ by up to "
            f"{candidate.export_error:.2g}."
        )


def unlike_reasons(candidate: Manifest, current: Manifest) -> Iterator[str]:
    ours, theirs = (
        f"{each.target} ({each.parameters['windows']['length_s'] or 'all'} s a window)"
        for each in (candidate, current)
    )
    if ours != theirs:
        yield (
            f"It predicts {ours}, and the current release {theirs}. "
            "Release it under another name, with --as."
        )


def lost_ahi(candidate: Manifest, current: Manifest) -> Iterator[str]:
    if current.ahi and not candidate.ahi:
        yield (
            "It gives no AHI, and the current release does. Give more people an 'ahi' in the "
            "cohort, or release it under another name, with --as."
        )
    elif current.ahi and candidate.ahi and {*current.ahi.gives} - {*candidate.ahi.gives}:
        yield (
            "It times no events, and the current release does. "
            "Release it under another name, with --as."
        )
