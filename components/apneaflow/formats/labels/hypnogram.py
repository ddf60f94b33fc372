"""From a stage an epoch, in words or numbers, to spans of stages."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from apneaflow.formats.labels.words import is_unscored_stage, stage_of
from apneaflow.formats.options import StageCodes
from apneaflow.formats.source import Source, counted
from apneaflow.shared.annotations import Stage, StageSpan

EPOCH_S = 30.0
STAGE_CODES: Mapping[StageCodes, Mapping[int, Stage]] = {
    "aasm": {0: "wake", 1: "n1", 2: "n2", 3: "n3", 4: "rem"},
    "rk": {0: "wake", 1: "n1", 2: "n2", 3: "n3", 4: "n3", 5: "rem"},
    "ucddb": {0: "wake", 1: "rem", 2: "n1", 3: "n2", 4: "n3", 5: "n3"},
}

BIDS_STAGE_KEYS = ("stagehum", "stageai")  # by a human, by a program

WSC_STAGE_KEY = "userdefinedstage"  # the scorer's, beside the program's own

_ALICE_CODES: Mapping[int, Stage] = {11: "wake", 12: "n1", 13: "n2", 14: "n3", 15: "rem"}
_CODE = re.compile(r"([+-]?\d{1,3})(?:[.,]0*)?")
_UNSCORED_CODES = (-2, -1, 6, 7, 8, 9)
_INITIALS: Mapping[str, Stage] = {"S": "sleep", "N": "nrem"}  # only beside a word for wake
_UCDDB_NAME = re.compile(r"ucddb\d+_stage", re.IGNORECASE)
# How much each change of stage counts against a coding.
_ODD_CHANGES: Mapping[tuple[Stage | None, Stage | None], float] = {
    ("wake", "n3"): 1, ("n1", "n3"): 1, ("rem", "n3"): 1, ("n3", "rem"): 1,
    ("wake", "rem"): 0.5, ("n3", "n1"): 0.5, ("wake", "n2"): 0.25,
}  # fmt: skip
_CHOICES = (
    "stage_codes=aasm (0 wake, 1 to 3, 4 REM), rk (0 wake, 1 to 4, 5 REM) "
    "or ucddb (0 wake, 1 REM, 2 to 5)"
)


def is_stage_cell(cell: str) -> bool:
    return stage_of(cell) is not None or cell in _INITIALS or _CODE.fullmatch(cell) is not None


def stages_of(source: Source, cells: Sequence[str], key: str = "") -> list[Stage | None]:
    """The stage of each cell, which must be in time order; None where it is unscored."""
    codes = {cell: int(match[1]) for cell in set(cells) if (match := _CODE.fullmatch(cell))}
    meanings = _meanings(source, cells, codes, key)
    named = {
        cell: meanings.get(codes[cell]) if cell in codes else stage_of(cell) for cell in set(cells)
    }
    if "wake" in named.values() and not {"n1", "n2", "n3"} & set(named.values()):
        named |= _INITIALS
    stages = [named[cell] for cell in cells]
    unknown = sum(
        stage is None and codes.get(cell) not in _UNSCORED_CODES and not is_unscored_stage(cell)
        for cell, stage in zip(cells, stages, strict=True)
    )
    if not any(stages) or unknown > len(cells) / 2:
        if numbers := sorted({cell for cell in cells if re.fullmatch(r"\d{2,6}", cell)}):
            raise source.error(
                f"has unknown stage codes, such as {numbers[0]}; "
                "replace them by W, N1, N2, N3 and R, or by Light and Deep."
            )
        raise source.error("holds no sleep stages that are known, such as W, N1, N2, N3 and R.")
    if unknown:
        source.warn(f"{counted(unknown, 'row')} with another code than a stage's stay unscored.")
    return stages


def _meanings(
    source: Source, cells: Sequence[str], codes: dict[str, int], key: str
) -> Mapping[int, Stage]:
    numbers = [codes[cell] for cell in cells if cell in codes]
    if sum(number in _ALICE_CODES for number in numbers) > len(cells) / 2 and max(numbers) < 20:
        source.warn("its stage numbers were read as Alice's, where 11 is wake and 15 is REM.")
        return _ALICE_CODES
    if source.options.stage_codes:
        return STAGE_CODES[source.options.stage_codes]
    if _UCDDB_NAME.search(source.path.name):
        return STAGE_CODES["ucddb"]
    if codes and source.path.suffix.lower() == ".sta":
        source.warn("its stage numbers were read as in Stanford's .STA files, where 5 is REM.")
        return STAGE_CODES["rk"]
    if codes and key == WSC_STAGE_KEY:
        source.warn("its stage numbers were read as in the Wisconsin cohort's, where 5 is REM.")
        return STAGE_CODES["rk"]
    if codes and key in BIDS_STAGE_KEYS and 5 not in codes.values():
        source.warn("its stage numbers were read as in BIDS files of this layout, where 4 is REM.")
        return STAGE_CODES["aasm"]
    # Beside letters for wake or REM, the numbers can only be the stages' own.
    if {stage_of(cell) for cell in set(cells)} & {"wake", "rem"} or not codes:
        return {code: stage for code, stage in STAGE_CODES["rk"].items() if stage != "rem"}
    if sum(0 <= number <= 5 for number in numbers) < len(numbers) / 2:
        return {}
    name = _only_natural_codes(numbers)
    if name is None:
        raise source.error(
            f"numbers its stages, and labs differ in that; set the reading option {_CHOICES}."
        )
    source.warn(
        f"its stage numbers were read as {name}, the only coding in which they follow the course "
        f"of a night's sleep; to be sure, set the reading option {_CHOICES}."
    )
    return STAGE_CODES[name]


def _only_natural_codes(numbers: Sequence[int]) -> StageCodes | None:
    """Sleep deepens stage by stage, so under a wrong coding it seems to leap."""
    changes = Counter(pair for pair in pairwise(numbers) if pair[0] != pair[1])
    oddities: dict[StageCodes, float] = {}
    for name, meaning in STAGE_CODES.items():
        staged = {meaning.get(number) for number in set(numbers)}
        # A whole night has REM sleep, and a coding must explain each code from 0 to 5.
        if {"wake", "n2", "rem"} <= staged and not (5 in numbers and 5 not in meaning):
            oddities[name] = sum(
                count * _ODD_CHANGES.get((meaning.get(old), meaning.get(new)), 0)
                for (old, new), count in changes.items()
            )
    ranked = sorted(oddities, key=oddities.__getitem__)
    if len(ranked) < 2:
        return None
    best, second = oddities[ranked[0]], oddities[ranked[1]]
    return ranked[0] if best <= changes.total() / 8 and second >= 2 * best + 8 else None


def epoch_spans(
    starts: Iterable[float], durations: Iterable[float], stages: Iterable[Stage | None]
) -> tuple[StageSpan, ...]:
    return _joined(
        StageSpan(float(start), float(duration), stage)
        for start, duration, stage in zip(starts, durations, stages, strict=False)
        if stage and duration > 0
    )


def _joined(spans: Iterable[StageSpan]) -> tuple[StageSpan, ...]:
    """In time order, with runs of one stage joined. Where two overlap, the later one holds."""
    joined: list[StageSpan] = []
    for span in sorted(spans, key=lambda span: span.start_s):
        if joined and span.start_s <= joined[-1].start_s + joined[-1].duration_s + 1e-3:
            last = joined.pop()
            if last.stage == span.stage:
                length = max(last.duration_s, span.start_s + span.duration_s - last.start_s)
                span = StageSpan(last.start_s, length, span.stage)
            elif span.start_s > last.start_s:
                joined.append(StageSpan(last.start_s, span.start_s - last.start_s, last.stage))
        joined.append(span)
    return tuple(joined)
