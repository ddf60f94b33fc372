"""The AASM's recommended items of a report, beyond the counts of events.

What does not depend on the events is worked out once a night, as they may be corrected often.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from apneaflow.ahi.counting import Count
from apneaflow.formats.alignment import clock_after
from apneaflow.quality.beats import bad_intervals
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.scoring.cheyne_stokes import Excursion, cheyne_stokes
from apneaflow.scoring.night_file import NightFile
from apneaflow.scoring.study import in_bed, sleep_of, stage_seconds
from apneaflow.shared.annotations import Event
from apneaflow.shared.arrays import Floats, Ints, Mask, median_around, runs
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.night_score import (
    AFTER_LIGHTS_ON,
    BEFORE_LIGHTS_OFF,
    LEAST_POSITION_MINUTES,
    HeartRate,
    NightScore,
    Period,
    Position,
    Sensor,
)
from apneaflow.shared.prepared import Finding, Prepared
from apneaflow.shared.recording import Recording

POSITIONS = ("supine", "left", "right", "lateral", "prone", "upright", "non-supine", "unknown")

_STEADY = 11  # beats or seconds over which a heart rate is the median, so that no glitch is its end
_AROUND = 31  # beats
_LEAST_HEART_S = 300
_HELD_S, _LEAST_CODE_S = 10, 60  # a value that is passed on the way to another is no code
_MOST_CODES = 12
_LEAST_CODED_SHARE = 0.8


def position_names(given: str | Mapping[float, str] | None) -> dict[float, str]:
    """From "1=supine,2=left", or such a mapping."""
    names: dict[float, str] = {}
    if isinstance(given, str):
        pairs = [part.partition("=")[::2] for part in given.split(",") if part.strip()]
    else:
        pairs = [(str(code), str(name)) for code, name in (given or {}).items()]
    for text, name in pairs:
        try:
            code, name = round(float(text), 2), name.strip().lower()
        except ValueError:
            raise InputError(
                f"Positions are named as CODE=NAME, such as 1=supine,2=left; '{text}' is no code."
            ) from None
        if name not in POSITIONS:
            raise InputError(f"Unknown position '{name}'. {suggest(name, POSITIONS)}")
        if names.setdefault(code, name) != name:
            raise InputError(f"The position code {code:g} is named twice.")
    return names


def clock_at(recording: Recording, time_s: float) -> str | None:
    change = recording.clock_change
    shift_s = change.shift_s if change and time_s >= change.at_s else 0
    time, _ = clock_after(recording.start_time, None, time_s + shift_s)
    return None if time is None else f"{time:%H:%M:%S}"


class NightItems:
    def __init__(self, night: Prepared, names: Mapping[float, str]) -> None:
        self._night, self._names = night, names
        self._seconds = max(1, math.ceil(night.recording.duration_s))
        self._beats_s = night.recording.beats_s
        self._excursion = Excursion(night.recording)

    def find_beats(self, file: NightFile, params: QualityParams) -> None:
        """Where only an ECG that the model does not read has the heart rate."""
        if self._beats_s is None and file.has("ecg") and np.isnan(self._pulse).mean() > 0.5:
            with suppress(InputError):
                found = mask_faults(file.read({"ecg"}), ["beats"], params)
                self._beats_s = found.recording.beats_s

    def added_to(self, result: NightScore, count: Count, spo2: Floats) -> NightScore:
        allowed = count.allowed(self._seconds)
        result = replace(
            result,
            period=self._period(result),
            heart_rate=self._heart_rate(allowed),
            sensors=self._sensors,
        )
        if result.status != "scored":
            return result
        if result.oximetry:
            mean = round(float(np.nanmean(spo2[allowed])), 1)
            result = replace(result, oximetry=replace(result.oximetry, mean_spo2=mean))
        if result.time_basis == "sleep":
            bed = in_bed(result.excluded, self._seconds)
            off_s = result.period.lights_off_s if result.period else None
            result = replace(result, sleep=sleep_of(self._stages, bed, off_s))
        if self._codes is not None:
            result = self._with_positions(result, self._codes, count.seconds)
        if result.study and result.study.central_index is not None:
            found = cheyne_stokes(result.events or (), result.analysed_hours, self._excursion)
            result = replace(result, study=replace(result.study, cheyne_stokes=found))
        return result

    def findings(self) -> Iterator[Finding]:
        channels, codes = self._night.recording.channels_of("position"), self._codes
        if channels and codes is None:
            yield Finding("position_not_coded", {"label": channels[0].label})
        elif codes is None and self._names:
            yield Finding("no_position")
        elif codes is not None and self._names:
            seen = np.unique(codes[~np.isnan(codes)]).tolist()
            if self._names.keys().isdisjoint(seen):
                yield Finding("position_codes_absent", {"seen": ", ".join(f"{c:g}" for c in seen)})

    def _period(self, result: NightScore) -> Period:
        recording = self._night.recording
        off_s = [s.onset_s + s.duration_s for s in result.excluded if s.reason == BEFORE_LIGHTS_OFF]
        on_s = [span.onset_s for span in result.excluded if span.reason == AFTER_LIGHTS_ON]
        marks = recording.annotations
        return Period(
            date=recording.start_date.isoformat() if recording.start_date else None,
            start=clock_at(recording, 0),
            end=clock_at(recording, recording.duration_s),
            recording_minutes=round(recording.duration_s / 60, 1),
            # A mark at the very start or end excludes nothing.
            lights_off_s=max(off_s, default=0.0 if marks.lights_off_s == 0 else None),
            lights_on_s=min(
                on_s,
                default=marks.lights_on_s if marks.lights_on_s == recording.duration_s else None,
            ),
            monitoring_minutes=round(60 * result.analysed_hours, 1),
        )

    @cached_property
    def _stages(self) -> Ints:
        return stage_seconds(self._night.recording.annotations.stages or (), self._seconds)

    @cached_property
    def _sensors(self) -> tuple[Sensor, ...]:
        recording, usable = self._night.recording, self._night.usable_by_input
        read = {name for name, seconds in usable.items() if seconds.any()} | {"position"}
        found = [
            Sensor(channel.role, channel.label, channel.sensor)
            for channel in recording.channels
            if channel.role in read and channel.role and not np.isnan(channel.samples).all()
        ]
        if self._beats_s is not None:
            found.append(Sensor("beats", None, None))
        return tuple(sorted(found, key=lambda sensor: sensor.role))

    def _each_second(self, values: Floats, rate_hz: float) -> Floats:
        picked = (np.arange(self._seconds) * rate_hz).astype(int)
        return np.asarray(np.append(values, np.nan)[np.minimum(picked, len(values))], dtype=float)

    @cached_property
    def _pulse(self) -> Floats:
        channels = self._night.recording.channels_of("pulse_rate")
        if not channels or "pulse_rate" not in self._night.usable_by_input:
            return np.full(self._seconds, np.nan)
        pulse = self._each_second(channels[0].samples, channels[0].rate_hz)
        pulse[~np.isnan(pulse)] = median_around(pulse[~np.isnan(pulse)], _STEADY)
        return pulse

    @cached_property
    def _heart(self) -> tuple[Floats, Mask]:
        """A value a second, from the beats unless the oximeter's pulse covers much more.

        With it come the seconds that lie among sound beats: a run of missed ones is no low rate.
        """
        beats_s, by_pulse = self._beats_s, (self._pulse, ~np.isnan(self._pulse))
        if beats_s is None or len(beats_s) <= _AROUND:
            return by_pulse
        intervals = np.diff(beats_s)
        good, rates = ~bad_intervals(intervals, QualityParams()), np.full(len(beats_s) + 1, np.nan)
        rates[1:-1][good] = 60 / median_around(intervals[good], _STEADY)
        is_sound = np.pad(np.convolve(~good, np.ones(_AROUND), "same") <= 1, 1)
        at = np.searchsorted(beats_s, np.arange(self._seconds))
        is_enough = (~np.isnan(rates[at])).sum() >= by_pulse[1].sum() / 2
        return (rates[at], is_sound[at]) if is_enough else by_pulse

    def _heart_rate(self, allowed: Mask) -> HeartRate | None:
        every, is_sound = self._heart
        known = allowed & ~np.isnan(every)
        rates, sound = every[known], every[known & is_sound]
        if len(rates) < _LEAST_HEART_S:
            return None
        sound = sound if len(sound) >= _LEAST_HEART_S else rates  # as in fibrillation
        mean, low, high = (round(float(v), 1) for v in (rates.mean(), sound.min(), sound.max()))
        return HeartRate(mean, low, high, "pulse_rate" if every is self._pulse else "beats")

    @cached_property
    def _codes(self) -> Floats | None:
        """A code a second, or NaN. None if there is no such channel, or it holds an angle."""
        channels = self._night.recording.channels_of("position")
        if not channels:
            return None
        values = self._each_second(channels[0].samples, channels[0].rate_hz)
        # A file's scaling can store 2 as 1.996.
        is_whole = np.abs(values - np.round(values)) < 0.05
        values = np.where(is_whole, np.round(values), np.round(values, 2)) + 0.0
        held = np.zeros(len(values), dtype=bool)
        for start, end in runs(values[1:] == values[:-1]).tolist():
            held[start : end + 1] = end - start >= _HELD_S
        codes, seconds = np.unique(values[held], return_counts=True)
        is_coded = np.isin(values, codes[seconds >= _LEAST_CODE_S])
        enough = is_coded.sum() > _LEAST_CODED_SHARE * (~np.isnan(values)).sum()
        is_few = (seconds >= _LEAST_CODE_S).sum() <= _MOST_CODES
        return np.where(is_coded, values, np.nan) if enough and is_few else None

    def _with_positions(self, result: NightScore, codes: Floats, analysed: Mask) -> NightScore:
        codes = codes[: len(analysed)]
        codes = np.where(analysed[: len(codes)], codes, np.nan)
        events = result.events

        def position(own: Sequence[float], code: float | None, name: str | None) -> Position:
            return _position(np.isin(codes, own), events, code, name)

        seen = np.unique(codes[~np.isnan(codes)]).tolist()
        each = tuple(position([code], code, self._names.get(code)) for code in seen)
        study = result.study
        if study and "supine" in self._names.values() and not self._names.keys().isdisjoint(seen):
            supine = position([c for c in seen if self._names.get(c) == "supine"], None, None)
            others = [c for c in seen if self._names.get(c) not in ("supine", "unknown")]
            other = position(others, None, None)
            study = replace(
                study,
                supine_minutes=supine.minutes,
                non_supine_minutes=other.minutes,
                supine_index=supine.per_hour,
                non_supine_index=other.per_hour,
            )
        return replace(result, positions=each, study=study)


def _position(
    seconds: Mask, events: Sequence[Event] | None, code: float | None, name: str | None
) -> Position:
    minutes = int(seconds.sum()) / 60
    if events is None:
        return Position(code, name, round(minutes, 1), None, None)
    inside = sum(bool(seconds[int(e.onset_s)]) for e in events if e.onset_s < len(seconds))
    index = round(60 * inside / minutes, 1) if minutes >= LEAST_POSITION_MINUTES else None
    return Position(code, name, round(minutes, 1), inside, index)
