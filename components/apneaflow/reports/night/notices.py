"""The words of each warning and refusal. Programs rely on the codes, and not on the words."""

from string import Formatter
from typing import Any

from apneaflow.reports.night.study_wording import NOTICES
from apneaflow.reports.night.wording import span
from apneaflow.shared.night_score import Notice
from apneaflow.shared.prepared import Finding

_LESS_SURE = "Events found in the belts are less sure, and an apnea may be taken for a hypopnea."
_NO_HYPOPNEAS = "apneas are given, but no hypopneas and no AHI."
_NOT_RULED_OUT = "This low AHI does not rule out moderate or severe sleep apnea:"
_NEVER_UNLIKELY = "It never calls sleep apnea unlikely."
_HIDDEN = "That hides apnea from this model."
_MAY_BE_FIBRILLATION = (
    "It may be atrial fibrillation, and is worth showing to a doctor. This is no diagnosis: extra "
    "beats or a poor signal can look the same."
)

# `{name:span}` writes seconds as a length of time.
WORDS = {
    **NOTICES,
    # Worded where they arise, as `check` and plug-ins give them too.
    "reading": "{text}",
    "method": "{text}",
    "spo2_seldom_read": "{text}",
    "unused_breathing": "{text}",
    "shuffled_baseline": "{text}",
    # The night as a whole.
    "low_oxygen": "Low oxygen: SpO2 was {times}, and as low as {nadir:.0f}%. Whatever the AHI, "
    "show this to a doctor soon: it can have other causes than sleep apnea, such as lung or "
    "heart disease, altitude or a badly fitting sensor.",
    "little_usable": "Only {share:.0%} of the recording is usable{cause}.",
    "none_usable": "Next to none of the recording is usable{cause}.",
    "no_usable_window": "No {seconds:g} s window has usable signal.",
    "too_short": "Only {minutes:.0f} minutes of {what} can be analysed; "
    "an AHI needs at least {least:.0f}.",
    "short": "Only {seconds:span} of {what} were analysed. Under {adequate:g} h the AHI may not "
    "stand for the whole night, and the interval does not allow for that.",
    "unfamiliar": "This night is unlike those that the model learned from: {outside} of its "
    "{features} features lie outside their range. The result is less sure than stated.",
    "spo2_averaged": "The SpO2 recovers so slowly that the oximeter seems to average it over 12 s "
    "or more. That hides desaturations, so the AHI and the ODI may read much too low. Set its "
    "averaging to 3 s or less.",
    "more_desaturations": "There are far more desaturations ({odi:.1f} per hour) than events "
    "({ahi:.1f} per hour). Events may have been missed, so the AHI may read too low.",
    "beyond_adaptation": "This night lies outside the range of those on which the AHI was adapted "
    "to the site, so the adapted AHI is a guess. Its interval also spans the unadapted model's.",
    # Therapy.
    "on_therapy": "Positive airway pressure (CPAP) was on, so this is the residual index on "
    "therapy. It says nothing of the sleep apnea without it, and is no reason to stop treatment.",
    "on_therapy_not_controlled": "A residual AHI of 5 or more means that events go on despite the "
    "therapy. Show this to whoever looks after it.",
    "split_night": "This is a split night: positive airway pressure (CPAP) was started in it. The "
    "AHI is {before} in the {before_s:span} before therapy, which this report describes, and the "
    "residual AHI is {after} in the {after_s:span} on it. That is no reason to stop treatment.",
    # Why a low AHI is not called unlikely to be 15 or more.
    "doubt_short_before_therapy": f"{_NOT_RULED_OUT} it takes {{hours}} h before therapy.",
    "doubt_sensors": f"{_NOT_RULED_OUT} a sensor was too poor to show all events.",
    "doubt_no_spo2": f"{_NOT_RULED_OUT} there is too little SpO2 to bear the count out.",
    "doubt_oximetry": f"{_NOT_RULED_OUT} from the SpO2 alone, the AHI could be "
    "{low:.1f} to {high:.1f}.",
    "doubt_reductions": f"{_NOT_RULED_OUT} there are also {{index:.1f}} flow reductions per hour "
    "without a desaturation. A lab that scores arousals could find an AHI of up to {both:.1f}.",
    # A model that learned one lab's scoring.
    "no_normal_night": "This model has seen no normal night (an AHI under 5), so it may find many "
    f"events in a healthy sleeper. {_NEVER_UNLIKELY}",
    "no_moderate_night": "This model has seen no night with an AHI of 15 or more, so it may miss "
    f"events in one. {_NEVER_UNLIKELY}",
    "few_subjects": "This model's error was measured on only {subjects}. With fewer than {least}, "
    "it never calls sleep apnea unlikely.",
    "unlike_training": "This night is unlike those that the model learned from, in its {traits}. "
    "The AHI may be far off, and its range does not allow for that: compare it with that of "
    "--model breathing.",
    "rule_counts_more": "The fixed rule counts {by_rule:.1f} events per hour here, far more than "
    "this model does. Review the night, or compare it with --model breathing.",
    # The heart's rhythm.
    "fibrillation": "{seconds:span} of the recording was left out as an irregular heart rhythm, "
    "which hides apnea from this model{rest}. " + _MAY_BE_FIBRILLATION,
    "irregular_rhythm": "The heart rhythm is irregular (successive beats differ by {share:.0%}), "
    f"as in atrial fibrillation or frequent ectopic beats. {_HIDDEN}",
    "rigid_rhythm": f"The heart rate hardly varies, as with a pacemaker. {_HIDDEN}",
    "rhythm_not_shown": "The heart rhythm is not shown. {cause}",
    # An optional input that failed.
    "fibrillation_bridged": "{seconds:span} of the heartbeats were not used, as their rhythm is "
    f"irregular. {_MAY_BE_FIBRILLATION}",
    "rigid_rhythm_bridged": "{seconds:span} of the heartbeats were not used, as the heart rate "
    "hardly varies there, as with a pacemaker.",
    "input_bridged": "The {lost} could not be used for {seconds:span}, and the model bridged that "
    "time with the {rest}.",
    "input_absent": "There is no usable {lost}, so the model read only the {rest}.",
    # The sensors behind timed events.
    "no_breathing": "Neither the airflow nor a belt shows any breathing.",
    "no_airflow": f"There is no usable airflow, so the belts stood in for it. {_LESS_SURE}",
    "airflow_failed": "The airflow failed for {seconds:span}, and the belts stood in. "
    + _LESS_SURE,
    "airflow_not_breathing": "For {seconds:span} the airflow channel ignores the belts or the "
    "desaturations, as hum on a detached cannula does. It is not breathing, and was not used.",
    "airflow_faint": "For {seconds:span} the airflow hardly follows the belts: it is faint or "
    "noisy, or else they are. Events may be missed there. Check how the sensors sit.",
    "spo2_clock": "The SpO2 runs about {seconds} s {side} against the breathing, as on a device "
    "with its own clock. It was moved by that much to score the events, and the timeline shows it "
    "as recorded.",
    "sensors_slipped": "The sensors seem to have slipped for {seconds:span}; no events are given "
    "there.",
    "no_belt": "There is no usable belt, so apneas are given without their type.",
    "belts_failed": "No belt worked for {seconds:span}; apneas there have no type.",
    "no_spo2": f"No SpO2: {_NO_HYPOPNEAS}",
    "too_little_spo2": f"Too little of the SpO2 is usable: {_NO_HYPOPNEAS}",
    "spo2_lost": "The SpO2 was lost for {seconds:span}. Hypopneas cannot be scored there, so that "
    "time is left out of the AHI.",
    # The choice of a model, and of its options.
    "weaker_model": "The {failed} could not be scored, so the {taken} was. {causes}",
    "no_signal_scorable": "{causes}",
    "other_estimate": "The breathing gives no AHI here. From the {signal}, {model} estimates one "
    "of {ahi:.1f} ({low:.1f} to {high:.1f}); --model {model} gives that report.",
    "hypopnea_rule_unused": "The rule of {rule} had no effect: {model} counted no hypopneas.",
    # Sleep time.
    "stages_in_file": "The file holds sleep stages. With --stages auto, the AHI counts sleep time.",
    "eeg_in_file": "The file holds EEG. With --stages auto it is staged, and the AHI counts sleep "
    "time.",
    "not_staged": "Recorded time was counted, not sleep time: {cause}.",
    "partly_staged": "{seconds:span} of the recording have no sleep stage, and were not counted.",
    "eeg_uncalibrated": "The EEG seems uncalibrated: its size is {size:.3g} uV. It was scaled to "
    "a usual {usual} uV for staging.",
}


class _Words(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        return span(value) if format_spec == "span" else format(value, format_spec)


def notice(finding: Finding) -> Notice:
    return Notice(finding.code, _Words().format(WORDS[finding.code], **finding.values))
