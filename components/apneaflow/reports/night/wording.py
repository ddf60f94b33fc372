"""The sentences of a night's answer, the same on the page and in the terminal."""

from collections import Counter

from apneaflow.featurize.oxygen.desaturations import LEAST_S, MEDIAN_S
from apneaflow.reports import wording
from apneaflow.reports.night import study_wording
from apneaflow.reports.night.machine import machine_lines
from apneaflow.shared.night_score import NightScore, Oximetry, WindowScore

INDIRECT = (
    "The interval is indirect: it adds up errors measured in separate steps. "
    "Too few sleep studies stand behind it to be sure of its coverage."
)
RANGE = (
    "A range, not a confidence interval: how far a stricter or looser reading of the signals "
    "moves the count."
)
ODI = (
    "The ODI counts desaturations per hour that stay 3 or 4 points under their baseline for at "
    f"least {LEAST_S} s, and then recover. The baseline is the level just before, at most 2 min "
    f"back. A {MEDIAN_S} s median first removes blips, and unusable time is left out."
)
AHI = "The AHI (apnea-hypopnea index) is the number of events per hour."
EVENT = (
    "An event is a pause in breathing (an apnea) or a spell of shallow breathing (a hypopnea) "
    "of 10 seconds or more."
)
SPO2 = (
    "SpO2 is the oxygen saturation of the blood, which in sleep is usually 90% or more. A "
    "desaturation is a brief drop in it, as after an event, and the ODI counts them per hour. "
    "T90 is the time spent under 90%."
)
_NO_SPO2 = "Hypopneas cannot be scored without usable SpO2, so the AHI may be much higher."
_SCREENINGS = {
    "unlikely": "Moderate or severe sleep apnea (an AHI of 15 or more) is unlikely.",
    "unclear": "Moderate or severe sleep apnea (an AHI of 15 or more) is unclear from this night.",
    "likely": "Moderate or severe sleep apnea (an AHI of 15 or more) is likely.",
}
_ON_THERAPY = "This night was on therapy, so it is no screening for sleep apnea."
_NEXT_STEPS = {
    "unlikely": "That does not rule out milder apnea. With symptoms, see a doctor all the same.",
    "unclear": "A sleep study can settle it. Ask a doctor, above all if there are symptoms.",
    "likely": "Ask a doctor for a sleep study: this is no diagnosis.",
}
_STAGES_FROM = {
    "given": "the given sleep stages",
    "file": "the file's own sleep stages",
    "eeg": "stages that YASA, a model, gave its EEG",
}
_NAMES = {
    "beats": "heartbeats",
    "spo2": "SpO2",
    **{
        name: name.upper() for name in ("ecg", "eeg", "ppg", "ptt", "rem", "nrem", "n1", "n2", "n3")
    },
}


def answer_lines(result: NightScore) -> list[str]:
    """The answer first, then what qualifies it. Of the warnings, only low oxygen is among them."""
    lead = [line for line in (result.low_oxygen, *screening_lines(result)) if line]
    oximetry = [oximetry_line(result.oximetry)] if result.oximetry else []
    study = study_wording.figure_lines(result.study) if result.study else []
    answer = [headline(result), *study_wording.whose_lines(result), *details(result), *study]
    answer += study_wording.rule_lines(result)
    oximetry += study_wording.item_lines(result) if result.status == "scored" else []
    return [*lead, *answer, *oximetry, *machine_lines(result), *model_lines(result), *marks(result)]


def plain_lines(result: NightScore) -> list[str]:
    """What the answer means, for a reader who has never seen a sleep report."""
    if result.ahi is None:
        if result.study:
            return [f"{AHI} {EVENT}", f"{_NO_SPO2} SpO2 is the oxygen saturation of the blood."]
        return [f"{AHI} {EVENT} This model gives no AHI."] if result.target == "apnea" else []
    low, high = result.ahi_interval or (0, 0)
    if result.ahi_interval_kind == "held-out":
        doubt = (
            "A model counted the events as it learned to from one lab's scorers. By its errors so "
            f"far, they might find between {low:.1f} and {high:.1f}."
        )
    elif result.ahi_interval_kind != "range":
        rough = ", though even that is a rough guide" * (result.ahi_interval_kind == "indirect")
        doubt = (
            "This AHI is an estimate, as the events were not counted one by one. A sleep lab "
            f"would probably find between {low:.1f} and {high:.1f}{rough}."
        )
    elif low < high:
        doubt = (
            f"Counting more or less strictly gives {low:.1f} to {high:.1f}. "
            "A sleep lab's count may differ by more."
        )
    else:
        doubt = "Another scorer's count may differ."
    time = f"It covers {span(3600 * result.analysed_hours)} of " + (
        "sleep."
        if result.time_basis == "sleep"
        else "recording, asleep or not, so it reads low after a wakeful night."
    )
    return [f"{AHI} {EVENT}", f"{doubt} {time}"]


def screening_lines(result: NightScore) -> list[str]:
    """What the model can tell, and what to do about it."""
    found = result.screening
    steps = _NEXT_STEPS | study_wording.NEXT_STEPS if result.study else _NEXT_STEPS
    if found:
        return [_SCREENINGS[found], " ".join([*_leading(result), steps[found]])]
    return [_ON_THERAPY, *leading] if (leading := _leading(result)) else []


def _leading(result: NightScore) -> list[str]:
    """The warnings that decide how the answer is read stand beside it."""
    decisive = ("doubt_", "on_therapy", "split_night") if result.ahi is not None else ()
    return [each.text for each in result.notices if each.code.startswith(decisive)]


def other_warnings(result: NightScore) -> list[str]:
    told = (result.low_oxygen, *_leading(result))
    return [warning for warning in result.warnings if warning not in told]


def headline(result: NightScore) -> str:
    if result.status != "scored":
        return f"Not scored. {result.reason or ''}".strip()
    if result.ahi is not None:
        return f"{index_name(result)} {result.ahi:.1f} events/h ({severity_words(result)})."
    if result.study:
        return f"Apnea index {result.study.apnea_index:.1f}/h, and no AHI."
    if result.night_probabilities:
        ranked = sorted(result.night_probabilities.items(), key=lambda pair: -pair[1])
        chances = ", ".join(f"{named(name)} {chance(value)}" for name, value in ranked)
        return f"Probabilities for the night: {chances}."
    minutes = minutes_by_class(result)
    if result.target == "apnea":
        flagged, total = minutes[result.classes[-1]], sum(minutes.values())
        share = f" ({flagged / total:.0%})" if total else ""
        return f"{flagged:,.0f} of {total:,.0f} usable minutes are flagged as apnea{share}."
    times = ", ".join(f"{named(name)} {span(60 * value)}" for name, value in minutes.items())
    return f"Predicted time: {times}."


def index_name(result: NightScore) -> str:
    name = "AHI" if result.study else "Estimated AHI"
    if therapy := result.therapy:
        return f"{name} {'on' if therapy.hours_before is None else 'before'} therapy"
    return f"{name} (REI)" if result.time_basis == "recorded" else name


def details(result: NightScore) -> list[str]:
    if result.status != "scored":
        return []
    if result.ahi is None and result.study:
        return [_NO_SPO2, _time_line(result)]
    if result.ahi is None:
        return [f"This model gives no AHI. {_analysed(result)} were analysed."]
    lines = [] if result.events_by == "person" else [_interval_line(result)]
    if result.flow_reduction_index is not None:
        lines.append(
            f"Not counted: {result.flow_reduction_index:.1f} flow reductions per hour without a "
            "desaturation, which a lab counts where they end in an arousal."
        )
    if result.ahi_interval_kind == "indirect":
        lines.append(INDIRECT)
    if result.probability_ahi_15 is not None:
        lines.append(f"Probability of an AHI of 15 or more: {chance(result.probability_ahi_15)}.")
    if result.ahi_stands_for:
        lines.append(result.ahi_stands_for)
    return [*lines, _time_line(result)]


def oximetry_line(found: Oximetry) -> str:
    return (
        f"ODI 3% {found.odi3:.1f}/h, ODI 4% {found.odi4:.1f}/h. SpO2 under 90% for "
        f"{found.minutes_under_90:.1f} min ({found.share_under_90:.1%}), nadir {found.nadir:.0f}%."
    )


def model_lines(result: NightScore) -> list[str]:
    line = f"Model: {result.model}. {result.model_reason or ''}"
    return [line.strip()] if result.model else []


def marks(result: NightScore) -> list[str]:
    both = ((wording.SIMULATED, result.simulated), (wording.QUICK, result.quick))
    return [text for text, applies in both if applies]


def severity_words(result: NightScore) -> str:
    """No single class where the interval spans three."""
    if len(result.severity_range) > 2:
        return f"anywhere from {severity_span(result)}"
    others = [name for name in result.severity_range if name != result.severity]
    return "; could be ".join([str(result.severity), *others])


def severity_span(result: NightScore) -> str:
    """Such as "mild to severe"."""
    return " to ".join(dict.fromkeys(result.severity_range[:1] + result.severity_range[-1:]))


def predicted_class(result: NightScore, window: WindowScore) -> str | None:
    found = window.probabilities
    return None if found is None else result.classes[found.index(max(found))]


def minutes_by_class(result: NightScore) -> dict[str, float]:
    """Of the windows whose own signal is usable."""
    usable = [window for window in result.windows if not window.masked]
    counts = Counter(predicted_class(result, window) for window in usable)
    window_s = usable[0].duration_s if usable else 0
    return {name: counts[name] * window_s / 60 for name in result.classes}


def named(name: str) -> str:
    """A class or an input as a reader writes it."""
    return _NAMES.get(name, name.replace("_", " "))


def chance(value: float) -> str:
    """Rounding must not turn a probability into a certainty."""
    return "under 1%" if value < 0.01 else "over 99%" if value > 0.99 else f"{value:.0%}"


def length(seconds: float) -> str:
    """Of an event. Summaries keep a tenth of a second, so every length is rounded from that."""
    return f"{round(seconds, 1):.0f} s"


def span(seconds: float) -> str:
    if 0 < seconds < 60:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def _interval_line(result: NightScore) -> str:
    low, high = result.ahi_interval or (0, 0)
    reach = "spans" if len(result.severity_range) > 1 else "lies within"
    name = "Its range"
    if result.ahi_interval_level is not None:
        name = f"The {result.ahi_interval_level:.0%} interval"
    elif result.ahi_interval_kind == "range":
        name += " under a stricter or looser reading"
    return f"{name} is {low:.1f} to {high:.1f}, which {reach} {severity_span(result)}."


def _time_line(result: NightScore) -> str:
    if result.time_basis == "sleep":
        return f"It counts {_analysed(result)}, by {_STAGES_FROM[result.stages_from or 'given']}."
    rei = " Such an index is also called a respiratory event index (REI)."
    return f"It counts {_analysed(result)}, not sleep time: much time awake makes it read low." + (
        rei if result.ahi is not None else ""
    )


def _analysed(result: NightScore) -> str:
    return f"{span(3600 * result.analysed_hours)} of {result.time_basis} time"
