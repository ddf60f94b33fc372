"""When a night is too short, too noisy or too unusual to be trusted."""

from collections.abc import Iterator, Mapping

from apneaflow.drift.profiles import Population
from apneaflow.quality.optional import (
    IRREGULAR,
    RIGID,
    TOO_IRREGULAR,
    TOO_RIGID,
    bridged_inputs,
    bridging_findings,
)
from apneaflow.quality.spacing import INTERVAL_FIGURE, TOO_SELDOM_S, seldom_read
from apneaflow.shared.prepared import Finding, Prepared

MIN_HOURS, ADEQUATE_HOURS = 1.0, 4.0
MIN_USABLE_SHARE, ADEQUATE_USABLE_SHARE = 0.5, 0.8
UNFAMILIAR_SHARE = 0.3
_FEWEST_SUBJECTS_FOR_A_RANGE = 20

_FAULT_WORDS = {
    "dropout": "dropped out",
    "hum": "mains hum",
    "implausible": "implausible values",
    "irregular": "an irregular rhythm",
}


def usable_share(night: Prepared) -> float:
    """Of the time that was recorded."""
    usable = night.usable
    gap_s = sum(end - start for start, end in night.recording.gaps)
    if machine := night.recording.machine:  # an oximeter may run on after the mask comes off
        gap_s = len(usable) - 3600 * machine.hours_of_use
    return float(min(usable.sum() / max(len(usable) - gap_s, 1), 1))


def signal_findings(night: Prepared) -> Iterator[Finding]:
    share, bridged = usable_share(night), bridged_inputs(night.optional)
    if "beats" in night.usable_by_input and "beats" not in bridged:
        yield from _rhythm_findings(night, enough_is_left=share >= MIN_USABLE_SHARE)
    if "spo2" in night.usable_by_input and (text := seldom_read(night.figures)):
        refuses = night.figures[INTERVAL_FIGURE] >= TOO_SELDOM_S
        is_needed = "spo2" not in bridged or share < MIN_USABLE_SHARE
        yield Finding("spo2_seldom_read", {"text": text}, refuses and is_needed)
    if share >= MIN_USABLE_SHARE:
        yield from bridging_findings(night)
    if share < ADEQUATE_USABLE_SHARE:
        code = "little_usable" if share >= 0.01 else "none_usable"
        yield Finding(code, {"share": share, "cause": _main_fault(night)}, share < MIN_USABLE_SHARE)


def length_findings(hours: float, *, by_sleep: bool) -> Iterator[Finding]:
    """For a model that gives an index."""
    what = "sleep" if by_sleep else "signal"
    if hours < MIN_HOURS:
        values = {"minutes": 60 * hours, "what": what, "least": 60 * MIN_HOURS}
        yield Finding("too_short", values, refuses=True)
    elif hours < ADEQUATE_HOURS:
        yield Finding("short", {"seconds": 3600 * hours, "what": what, "adequate": ADEQUATE_HOURS})


def familiarity_findings(profile: Mapping[str, float], reference: Population) -> Iterator[Finding]:
    outside = [
        not min(known) <= profile[name] <= max(known)
        for name, known in reference.items()
        if name in profile and name.startswith("feature:")
        if len(known) >= _FEWEST_SUBJECTS_FOR_A_RANGE
    ]
    if outside and sum(outside) > UNFAMILIAR_SHARE * len(outside):
        yield Finding("unfamiliar", {"outside": sum(outside), "features": len(outside)})


def _main_fault(night: Prepared) -> str:
    lost_s = {
        f"{name}: {_FAULT_WORDS.get(kind, kind)}": seconds
        for name in night.usable_by_input
        for kind, seconds in night.lost_s(name).items()
        if kind != "gap"
    }
    return f" ({max(lost_s, key=lost_s.__getitem__)})" if lost_s else ""


def _rhythm_findings(night: Prepared, *, enough_is_left: bool) -> Iterator[Finding]:
    """Such rhythms hide apnea from a model that reads beats."""
    lost_s = night.lost_s("beats")
    if irregular_s := lost_s["irregular"]:
        del lost_s["gap"]
        refuses = not enough_is_left and irregular_s == max(lost_s.values())
        rest = ", and too little is left" if refuses else ""
        yield Finding("fibrillation", {"seconds": irregular_s, "rest": rest}, refuses)
    if not enough_is_left:
        return
    if (irregularity := night.figures["beats_irregularity"]) > IRREGULAR:
        yield Finding("irregular_rhythm", {"share": irregularity}, irregularity > TOO_IRREGULAR)
    if (variability := night.figures["beats_variability"]) < RIGID:
        yield Finding("rigid_rhythm", refuses=variability < TOO_RIGID)
