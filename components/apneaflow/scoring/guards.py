"""When a night is too short, too noisy or too unusual to be trusted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from apneaflow.drift.profiles import Population, Profile
from apneaflow.quality.spacing import INTERVAL_FIGURE, TOO_SELDOM_S, seldom_read
from apneaflow.reports.night.wording import span
from apneaflow.shared.prepared import Prepared

MIN_HOURS, ADEQUATE_HOURS = 1.0, 4.0
MIN_USABLE_SHARE, ADEQUATE_USABLE_SHARE = 0.5, 0.8
UNFAMILIAR_SHARE = 0.3
_FEWEST_PEOPLE_FOR_A_RANGE = 20

_FAULT_WORDS = {
    "dropout": "dropped out",
    "hum": "mains hum",
    "implausible": "implausible values",
    "irregular": "an irregular rhythm",
}


@dataclass(frozen=True)
class Concern:
    text: str
    refuses: bool = False


def usable_share(night: Prepared) -> float:
    """Of the time that was recorded."""
    usable = night.usable
    gap_s = sum(end - start for start, end in night.recording.gaps)
    return float(min(usable.sum() / max(len(usable) - gap_s, 1), 1))


def signal_concerns(night: Prepared) -> Iterator[Concern]:
    if "spo2" in night.usable_by_input and (text := seldom_read(night.figures)):
        yield Concern(text, refuses=night.figures[INTERVAL_FIGURE] >= TOO_SELDOM_S)
    share = usable_share(night)
    if share < ADEQUATE_USABLE_SHARE:
        amount = f"Only {share:.0%}" if share >= 0.01 else "Next to none"
        text = f"{amount} of the recording is usable{_main_fault(night)}."
        yield Concern(text, refuses=bool(share < MIN_USABLE_SHARE))


def length_concerns(hours: float, what: str) -> Iterator[Concern]:
    """For a model that gives an AHI."""
    if hours < MIN_HOURS:
        yield Concern(
            f"Only {hours * 60:.0f} minutes of {what} can be analysed; "
            f"an AHI needs at least {MIN_HOURS * 60:.0f}.",
            refuses=True,
        )
    elif hours < ADEQUATE_HOURS:
        yield Concern(
            f"Only {span(3600 * hours)} of {what} were analysed. Under {ADEQUATE_HOURS:g} h the "
            "AHI may not stand for the whole night, and the interval does not allow for that."
        )


def familiarity_concerns(profile: Profile, reference: Population) -> Iterator[Concern]:
    outside = [
        not min(known) <= profile[name] <= max(known)
        for name, known in reference.items()
        if name in profile and name.startswith("feature:")
        if len(known) >= _FEWEST_PEOPLE_FOR_A_RANGE
    ]
    if outside and sum(outside) > UNFAMILIAR_SHARE * len(outside):
        yield Concern(
            f"This night is unlike those that the model learned from: {sum(outside)} of its "
            f"{len(outside)} features lie outside their range. The result is less sure than stated."
        )


def _main_fault(night: Prepared) -> str:
    lost_s = {
        f"{name}: {_FAULT_WORDS.get(kind, kind)}": seconds
        for name in night.usable_by_input
        for kind, seconds in night.lost_s(name).items()
        if kind != "gap"
    }
    return f" ({max(lost_s, key=lost_s.__getitem__)})" if lost_s else ""


# The share of intervals that stand out from both neighbours. Sinus rhythm stays under 0.10.
IRREGULAR, TOO_IRREGULAR = 0.15, 0.25
# The spread of the intervals within a minute, over their mean. Sleepers lie above 0.015.
RIGID, TOO_RIGID = 0.01, 0.003


def rhythm_concerns(night: Prepared) -> Iterator[Concern]:
    if "beats" not in night.usable_by_input:
        return
    enough_is_left = usable_share(night) >= MIN_USABLE_SHARE
    lost_s = night.lost_s("beats")
    if irregular_s := lost_s["irregular"]:
        del lost_s["gap"]
        refuses = not enough_is_left and irregular_s == max(lost_s.values())
        yield Concern(
            f"{span(irregular_s)} of the recording was left out as an irregular heart rhythm, "
            f"which hides apnea from this model{', and too little is left' if refuses else ''}. "
            "It may be atrial fibrillation, and is worth showing to a doctor. This is no "
            "diagnosis: extra beats or a poor signal can look the same.",
            refuses=refuses,
        )
    if enough_is_left:
        yield from _concerns_of_the_rest(night.figures)


def _concerns_of_the_rest(figures: Mapping[str, float]) -> Iterator[Concern]:
    irregularity, variability = figures["beats_irregularity"], figures["beats_variability"]
    if irregularity > IRREGULAR:
        yield Concern(
            f"The heart rhythm is irregular (successive beats differ by {irregularity:.0%}), as in "
            "atrial fibrillation or frequent ectopic beats. That hides apnea from this model.",
            refuses=irregularity > TOO_IRREGULAR,
        )
    if variability < RIGID:
        yield Concern(
            "The heart rate hardly varies, as with a pacemaker. That hides apnea from this model.",
            refuses=variability < TOO_RIGID,
        )
