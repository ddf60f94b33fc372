"""What is said of a model, on a night's page and on its card."""

from collections.abc import Iterator, Sequence

from apneaflow.reports.night.notices import notice
from apneaflow.saved.manifest import Manifest
from apneaflow.shared.errors import counted

PROTOCOLS = {
    "subjects": "Each person was scored by a model trained without them.",
    "cohorts": "Each cohort was scored by a model trained without it.",
    "official": "The figures are those of the cohort's official test set.",
    "pooled": "Windows were held out, not people.",
}


def limits(manifest: Manifest) -> Iterator[str]:
    inputs = {name for alternative in manifest.needs for name in alternative}
    yield from (notice(limit).text for limit in (manifest.ahi.limits() if manifest.ahi else ()))
    yield "For adults only. Children breathe, and are scored, differently."
    if inputs & {"beats", "ecg"}:
        yield (
            "It reads the heart's response to apnea. Atrial fibrillation, frequent ectopic beats, "
            "a pacemaker or a blunted autonomic response can hide it."
        )
    times_events = manifest.ahi is not None and "timed events" in manifest.ahi.gives
    if times_events:
        yield "Arousals are not scored, so a hypopnea that ends in one alone is missed."
    if "spo2" in inputs:
        yield (
            f"{'Hypopneas' if times_events else 'Events'} without a desaturation can be missed. "
            "Lung disease, added oxygen, poor perfusion and skin pigmentation change what an "
            "oximeter shows."
        )
    if times_events:
        yield "Central and mixed apneas were checked in simulation only."
    elif "central" not in manifest.classes:
        yield "Central and obstructive events are not told apart."
    if confusion := manifest.metrics.get("ahi", {}).get("severity_confusion"):
        yield from _mistakes_about_normal(confusion)
    yield from _worst_cohort(manifest)
    yield "A low result does not rule out sleep apnea in a person with symptoms."


def _worst_cohort(manifest: Manifest) -> Iterator[str]:
    own = {name: part.get("ahi") for name, part in manifest.metrics.get("by_cohort", {}).items()}
    cohorts = [(name, ahi) for name, ahi in (*own.items(), *manifest.external.items()) if ahi]
    if cohorts and not manifest.adaptation:
        name, worst = max(cohorts, key=lambda pair: pair[1]["mean_absolute_error"])
        yield (
            f"In its worst cohort, {name} ({counted(worst['nights'], 'night')}), the AHI was off "
            f"by {worst['mean_absolute_error']:.1f} events per hour on average, with a bias of "
            f"{worst['bias']:+.1f}."
        )


def _mistakes_about_normal(confusion: Sequence[Sequence[int]]) -> Iterator[str]:
    normal, mild, *worse = confusion
    mistakes = [
        (normal, "a normal AHI", sum(normal[1:]), "mild or worse"),
        (mild, "a mild AHI", mild[0], "normal"),
        ([*map(sum, worse)], "an AHI of 15 or more", sum(row[0] for row in worse), "normal"),
    ]
    sentences = [
        f"Of {sum(nights)} held-out night{'s' * (sum(nights) > 1)} with {reference}, "
        f"it called {count} {verdict}."
        for nights, reference, count, verdict in mistakes
        if count
    ]
    if sentences:
        yield " ".join([*sentences, "Read the interval, not the estimate alone."])
