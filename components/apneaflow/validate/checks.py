"""The expectations: a statistic, its limits, what follows when they fail, and what to do."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from apneaflow.quality.spacing import ADVICE, INTERVAL_FIGURE, SELDOM_S, TOO_SELDOM_S
from apneaflow.shared.prepared import FaultKind, Input
from apneaflow.validate.params import ValidateParams

Effect = Literal["stop", "set aside", "warn"]


@dataclass(frozen=True)
class Check:
    column: str
    expects: str
    found: str  # a format for the value that failed
    effect: Effect
    advice: str
    minimum: float | None = None
    maximum: float | None = None


_FAULTS: Mapping[FaultKind, tuple[str, str]] = {
    "gap": ("not recorded", "Gaps stay missing. Export the whole night if it exists."),
    "dropout": ("dropped out", "The sensor lost contact, or the beat detector the beats."),
    "flat": ("flat", "Check the lead, and that the right channel was taken."),
    "clipped": ("clipped", "Lower the gain, or export with the full physical range."),
    "hum": ("lost to mains hum", "Check the electrodes' contact and the earthing."),
    "noise": ("lost to noise", "Check the electrodes, or take another channel."),
    "implausible": ("implausible", "Check the unit, and that the right channel was taken."),
    "irregular": ("irregular", "It may be atrial fibrillation: look at the ECG."),
}

_LABELLED = Check(
    "labelled_minutes",
    "Each night is scored for apnea",
    "has no apnea labels",
    "warn",
    "It counts as unlabelled, not as healthy. Add its events file if there is one.",
    minimum=1,
)


def night_checks(params: ValidateParams, inputs: Collection[Input]) -> list[Check]:
    first = [*_spo2_readings(inputs), *_usability(params)]
    return [*first, *copy_checks(), _LABELLED, *_signal_warnings(params, inputs)]


def cohort_checks(params: ValidateParams) -> list[Check]:
    return [
        Check(
            "set_aside_share",
            f"At most {params.max_set_aside_share:.0%} of the nights are excluded",
            "{:.0%} of the nights are excluded",
            "stop",
            "Mend those nights, or raise validate.max_set_aside_share.",
            maximum=params.max_set_aside_share,
        ),
        Check(
            "accepted_nights",
            "At least one night can be used",
            "no night can be used",
            "stop",
            "See each night's reason.",
            minimum=1,
        ),
        Check(
            "apnea_classes",
            "The labels hold both apnea and normal minutes",
            "the labels hold {:.0f} of the two classes",
            "warn",
            "A model of apnea needs both: add subjects, or check the events column.",
            minimum=2,
        ),
        Check(
            "people_with_little_apnea",
            "Somebody has apnea in under 5% of their minutes",
            "the cohort has no controls",
            "warn",
            "Add healthy subjects: without them, false alarms cannot be measured.",
            minimum=1,
        ),
    ]


def _spo2_readings(inputs: Collection[Input]) -> Iterator[Check]:
    """Too seldom an SpO2 is unusable anyway. This names the cause, and spares a night's beats."""
    if "spo2" not in inputs:
        return
    found = "SpO2 is read only every {:.0f} s"
    yield Check(
        INTERVAL_FIGURE,
        f"SpO2 is read more often than every {TOO_SELDOM_S:.1f} s",
        found,
        "warn" if "beats" in inputs else "set aside",
        f"No model uses such SpO2. {ADVICE}",
        maximum=TOO_SELDOM_S,
    )
    yield Check(
        INTERVAL_FIGURE,
        f"SpO2 is read more often than every {SELDOM_S:.1f} s",
        found,
        "warn",
        f"Short desaturations are missed. {ADVICE}",
        maximum=SELDOM_S,
    )


def _usability(params: ValidateParams) -> Iterator[Check]:
    yield Check(
        "readable",
        "Each night can be read and has the signals needed",
        "cannot be read",
        "set aside",
        "Run `apneaflow check` on its files, and mend what that names.",
        minimum=1,
    )
    yield Check(
        "usable_hours",
        f"At least {params.min_usable_hours:g} h of each night is usable",
        "only {:.2f} h is usable",
        "set aside",
        "Record a longer night, or lower validate.min_usable_hours.",
        minimum=params.min_usable_hours,
    )
    yield Check(
        "usable_share",
        f"At least {params.min_usable_share:.0%} of the recorded time is usable",
        "only {:.0%} of the recorded time is usable",
        "set aside",
        "See the night's timeline for the fault; another channel may be better.",
        minimum=params.min_usable_share,
    )
    yield Check(
        "beats_median_heart_rate",
        f"The median heart rate is {params.min_heart_rate_bpm:g} to "
        f"{params.max_heart_rate_bpm:g} a minute",
        "the median heart rate is {:.0f} a minute",
        "set aside",
        "Check the unit of the beat times, and the ECG's sample rate.",
        minimum=params.min_heart_rate_bpm,
        maximum=params.max_heart_rate_bpm,
    )


def copy_checks() -> Iterator[Check]:
    yield Check(
        "copy_across_people",
        "No two subjects have the same signal",
        "duplicates another subject's signal",
        "stop",
        "A copy puts a test subject into training. Remove one row, or give both one subject id.",
        maximum=0,
    )
    yield Check(
        "copy_within_person",
        "No subject's night is listed twice",
        "duplicates an earlier night of this subject",
        "set aside",
        "Remove one of the rows.",
        maximum=0,
    )
    yield Check(
        "copy_shifted",
        "No night holds another's beats at another time",
        "overlaps another night",
        "warn",
        "They are one recording. The protocol `subjects` keeps them in one fold; "
        "other protocols may train on one and test on the other.",
        maximum=0,
    )


def _signal_warnings(params: ValidateParams, inputs: Collection[Input]) -> Iterator[Check]:
    yield Check(
        "beats_bad_interval_fraction",
        f"At most {params.warn_bad_interval_share:.0%} of the beat intervals are bad",
        "{:.1%} of the beat intervals are bad",
        "warn",
        "Single bad beats are repaired. Many point to ectopy or a poor lead: look at the ECG.",
        maximum=params.warn_bad_interval_share,
    )
    yield Check(
        "beats_irregularity",
        f"Successive beat intervals differ by at most {params.warn_irregularity:.0%}",
        "successive intervals differ by {:.0%}",
        "warn",
        "An arrhythmia hides apnea from models of the rhythm. Consider leaving the night out.",
        maximum=params.warn_irregularity,
    )
    yield Check(
        "eeg_dc_offset",
        f"The EEG's offset is at most {params.warn_dc_offset:g} times its spread",
        "the offset is {:.1f} times the spread",
        "warn",
        "Filtering removes it. It often marks an uncalibrated export: check the unit.",
        maximum=params.warn_dc_offset,
    )
    for name in inputs:
        for kind, (state, advice) in _FAULTS.items():
            if kind == "irregular" and name != "beats":
                continue
            is_beat_gap = (name, kind) == ("beats", "dropout")
            limit_s = params.warn_beat_gap_s if is_beat_gap else params.warn_fault_s
            yield Check(
                f"{name}_{kind}_s",
                f"{name}: {f'at most {limit_s:g} s' if limit_s else 'no time'} is {state}",
                f"{name}: {{:,.0f}} s is {state}",
                "warn",
                f"That time is masked. {advice}",
                maximum=limit_s,
            )


@dataclass(frozen=True)
class Failure:
    night: int | None  # an index into the nights; None for the cohort as a whole
    found: str


@dataclass(frozen=True)
class Outcome:
    expects: str
    effect: Effect
    advice: str
    failures: tuple[Failure, ...]
    suite: str | None = None  # the file of a user's suite
