"""The XML scorings of the National Sleep Research Resource and of Compumedics Profusion."""

import bisect
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from xml.etree import ElementTree

from apneaflow.formats import limits
from apneaflow.formats.labels.from_marks import analysed_time
from apneaflow.formats.labels.hypnogram import EPOCH_S, STAGE_CODES, epoch_spans
from apneaflow.formats.labels.words import (
    exclusion_of,
    is_unscored_stage,
    kind_of,
    lights_of,
    shows_breathing_was_scored,
    stage_of,
)
from apneaflow.formats.marks import Mark
from apneaflow.formats.raw_input import finite_number
from apneaflow.formats.sniff import Head
from apneaflow.formats.source import Source, counted
from apneaflow.shared.annotations import Annotations, Event, Stage, StageSpan

# How long after a hypopnea's end its consequence may begin.
_FALL_DELAY_S, _AROUSAL_DELAY_S = 30, 5
_RULE_WORDS = {
    "all": "all that are marked",
    "3%-or-arousal": "those with a fall in SpO2 of 3% or an arousal",
    "4%": "those with a fall in SpO2 of 4%",
}
# NSRR's older files name stages by the terms of an ontology, such as SDO:WakeState.
_ONTOLOGY_STAGES = (
    (r"Wake(State)?", "W"),
    (r"RapidEyeMovement(Sleep)?", "REM"),
    (r"NonRapidEyeMovementSleep-(N\d)", r"\1"),
    (r"Stage(\d)4?Sleep", r"N\1"),
)
_MOST_ODD_SHARE = 0.1


@dataclass(frozen=True)
class _Scored:
    name: str
    start_s: float
    duration_s: float
    fall: float  # in SpO2; NaN where the file gives none
    channel: str


def read_scoring_xml(source: Source) -> Annotations:
    root = parse_xml(source)
    if root.tag not in ("psgannotation", "cmpstudyconfig"):
        raise source.error(
            "is XML, but neither an NSRR nor a Compumedics, RemLogic or Alice scoring. "
            "Export it as EDF+, or as a table."
        )
    scored = [_scored(source, n, e) for n, e in enumerate(root.iter("scoredevent"), 1)]
    scored.sort(key=lambda event: event.start_s)
    events = [Event(e.start_s, e.duration_s, kind) for e in scored if (kind := kind_of(e.name))]
    is_scored = any(shows_breathing_was_scored(e.name) or _is_fall(e) for e in scored)
    return replace(
        analysed_time([Mark(e.start_s, e.duration_s, e.name, channel=e.channel) for e in scored]),
        events=_under_hypopnea_rule(source, events, scored) if is_scored else None,
        stages=_stages(source, root, scored) or None,
    )


def has_root(head: Head, tag: str) -> bool:
    """Whether the file is XML or HTML with that outermost element."""
    text = head.text.lstrip("\ufeff \t\r\n")
    first = re.search(r"<(?:!DOCTYPE\s+)?(?:\w+:)?(\w+)", text, re.IGNORECASE)
    return text.startswith("<") and first is not None and first[1].lower() == tag.lower()


def parse_xml(source: Source) -> ElementTree.Element:
    """Tags are in lower case, and without their namespace."""
    from apneaflow.formats.table.reader import read_text

    text = read_text(source, limits.MAX_XML_BYTES).strip()
    # The text is already decoded, so no other encoding can hide a declaration from this search.
    if re.search(r"<!(ENTITY|ATTLIST)", text):
        raise source.error("declares XML entities or defaults, which are not read.")
    if text.count("<") > limits.MAX_XML_TAGS:
        raise source.error(f"has more XML tags than the limit of {limits.MAX_XML_TAGS:,}.")
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise source.error(f"is cut or damaged XML, at line {error.position[0]}.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def sound_marks(source: Source, marks: Sequence[Mark]) -> list[Mark]:
    """Those with valid times. A lost event or stage is reported; many refuse the file."""
    from apneaflow.formats.labels.left_out import warn_of_unknown_types

    others = (mark.text for mark in marks if not (kind_of(mark.text) or stage_of(mark.text)))
    known = (is_unscored_stage, lights_of, exclusion_of)
    warn_of_unknown_types(source, (text for text in others if not any(f(text) for f in known)))
    is_sound = [not math.isnan(mark.onset_s) and mark.duration_s >= 0 for mark in marks]
    needed = [n for n, mark in enumerate(marks) if kind_of(mark.text) or stage_of(mark.text)]
    if lost := [n for n in needed if not is_sound[n]]:
        fault = f"{counted(len(lost), 'event')} without valid times, from number {lost[0] + 1}"
        if len(lost) > _MOST_ODD_SHARE * len(needed):
            raise source.error(f"has {fault}.")
        source.warn(f"left out {fault}.")
    return list(itertools.compress(marks, is_sound))


def _number(element: ElementTree.Element, tag: str) -> float:
    return finite_number(element.findtext(tag, ""))


def _scored(source: Source, number: int, element: ElementTree.Element) -> _Scored:
    name = (element.findtext("eventconcept") or element.findtext("name") or "").strip()
    if name.startswith(("SDO:", "SRO:")):
        name = _plain_term(name[4:])
    start, duration = _number(element, "start"), _number(element, "duration")
    if math.isnan(start) or not duration >= 0:
        if kind_of(name) or _stage(name):
            raise source.error(f"ScoredEvent number {number} has no valid Start or Duration.")
        name = "" if math.isnan(start) and lights_of(name) else name
        start, duration = (0.0 if math.isnan(start) else start), 0.0
    fall = abs(_number(element, "desaturation"))
    if math.isnan(fall):
        fall = _number(element, "spo2baseline") - _number(element, "spo2nadir")
    channel = element.findtext("signallocation") or element.findtext("input") or ""
    return _Scored(name, start, duration, round(fall, 3), channel)


def _plain_term(term: str) -> str:
    for pattern, stage in _ONTOLOGY_STAGES:
        if match := re.fullmatch(pattern, term):
            return match.expand(stage)
    return term.removesuffix("Finding")


def _stage(name: str) -> Stage | None:
    return stage_of(name) if re.search(r"\|\s*[0-5]$", name) or "|" not in name else None


def _stages(
    source: Source, root: ElementTree.Element, scored: Sequence[_Scored]
) -> tuple[StageSpan, ...]:
    codes = [_number(element, ".") for element in root.iter("sleepstage")]
    if not codes:
        starts, durations = (e.start_s for e in scored), (e.duration_s for e in scored)
        return epoch_spans(starts, durations, (_stage(event.name) for event in scored))
    epoch_s = _number(root, "epochlength")
    if not epoch_s > 0:
        epoch_s = source.options.epoch_s or EPOCH_S
        source.warn(f"gives no EpochLength; {epoch_s:g} s was taken.")
    stages = (STAGE_CODES["rk"].get(int(code)) if code >= 0 else None for code in codes)
    return epoch_spans(itertools.count(0, epoch_s), itertools.repeat(epoch_s), stages)


def _is_fall(event: _Scored) -> bool:
    return "desat" in event.name.lower()


def _under_hypopnea_rule(
    source: Source, events: list[Event], scored: Sequence[_Scored]
) -> tuple[Event, ...]:
    rule = source.options.hypopneas
    hypopneas = [event for event in events if event.kind == "hypopnea"]
    falls = [event for event in scored if _is_fall(event)]
    if not hypopneas:
        return tuple(events)
    if rule != "all" and all(math.isnan(event.fall) for event in falls):
        source.warn(
            f"gives no sizes of falls in SpO2, so the rule hypopneas={rule} cannot be applied; "
            f"all {len(hypopneas):,} marked hypopneas count, which may overstate the AHI."
        )
        return tuple(events)
    deep = [event.start_s for event in falls if event.fall >= (4 if rule == "4%" else 3)]
    arousals = [e.start_s for e in scored if rule != "4%" and "arousal" in e.name.lower()]
    kept = tuple(
        event
        for event in events
        if event.kind != "hypopnea"
        or rule == "all"
        or _follows(event, deep, _FALL_DELAY_S)
        or _follows(event, arousals, _AROUSAL_DELAY_S)
    )
    source.warn(
        f"{len(hypopneas) - len(events) + len(kept):,} of {len(hypopneas):,} hypopneas count: "
        f"{_RULE_WORDS[rule]} (reading option hypopneas={rule})."
    )
    return kept


def _follows(event: Event, starts: Sequence[float], delay_s: float) -> bool:
    index = bisect.bisect_left(starts, event.onset_s)
    return index < len(starts) and starts[index] <= event.onset_s + event.duration_s + delay_s
