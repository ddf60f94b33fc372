"""A ResMed card: a night's sessions as one recording, and the machine's summary of each day."""

import datetime
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.channels.loading import SignalFile, load_channels
from apneaflow.formats.channels.roles import pick_channels
from apneaflow.formats.clock import DAY_S, origin_at
from apneaflow.formats.edf.annotations import read_edf_marks
from apneaflow.formats.edf.header import read_edf_header
from apneaflow.formats.edf.signals import open_edf
from apneaflow.formats.labels.words import kind_of
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.several.parts import Part, day_of, part_of
from apneaflow.formats.source import counted
from apneaflow.shared.annotations import Event
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import (
    ChannelInfo,
    Machine,
    MachineDay,
    Percentiles,
    Recording,
    Role,
)

Spans = tuple[tuple[float, float], ...]

_FLOW, _TRENDS, _OXIMETRY = "BRP", "PLD", ("SAD", "SA2")
_CHECKSUM = "Crc16"
# A session's files begin seconds apart, and its last, broken minute is not stored.
_SLACK_S = 120
_PER_MINUTE = {"L/s": 60, "L/min": 1}


@dataclass(frozen=True)
class _Stretch:
    """One file of one session."""

    part: Part
    file: SignalFile

    @property
    def span(self) -> tuple[float, float]:
        return self.part.start_s, self.part.start_s + self.file.duration_s


def read_card_night(
    parts: Sequence[Part],
    name: str,
    *,
    roles: Collection[Role] | None,
    per_role: int,
    options: ReadOptions,
) -> Recording:
    """As `read_signals`. Time between the sessions is missing, and the events go to `machine`."""
    stretches, warnings = _opened(parts, name)
    start_s = min(each.span[0] for each in stretches)
    machine = _machine(parts, stretches, start_s, warnings)
    # A session's other files begin a second after its flow, and add no time of their own.
    file = _as_one(stretches, start_s, machine.sessions[-1][1], name)
    pick = partial(pick_channels, roles=roles, per_role=per_role, options=options, source=name)
    picks, channels, notes = load_channels(file, pick, name)
    start = origin_at(start_s % DAY_S, datetime.date.fromordinal(int(start_s // DAY_S)))
    return Recording(
        name=name,
        duration_s=file.duration_s,
        channels=channels,
        available=picks.available,
        gaps=tuple((one[1], later[0]) for one, later in pairwise(machine.sessions)),
        start_time=start.start_time,
        start_date=start.start_date,
        warnings=tuple(dict.fromkeys((*warnings, *picks.warnings, *notes))),
        machine=machine,
    )


def can_be_scored(files: Sequence[Path]) -> bool:
    """A card keeps a day's trends for longer than its flow, and those alone show no event."""
    for part in map(part_of, files):
        if part is None or (part.holds, part.signal) == ("signals", _FLOW):
            return True
        with suppress(InputError):
            if part.signal in _OXIMETRY and _has_readings(open_edf(part.path, lambda _: ())):
                return True
    return False


def _opened(parts: Sequence[Part], name: str) -> tuple[list[_Stretch], list[str]]:
    stretches, warnings, errors = [], [], []
    for part in sorted(parts, key=lambda part: (part.signal != _FLOW, part.start_s)):
        if part.holds != "signals":
            continue
        try:
            file = open_edf(part.path, lambda _: ())
            if file.unloadable or not file.channels or file.duration_s > DAY_S:
                raise InputError(f"{part.path}: holds no signals of a session; it is damaged.")
        except InputError as error:
            errors.append(error)
            warnings.append(f"{part.path.name} was left out. {error}")
            continue
        if part.signal not in _OXIMETRY or _has_readings(file):
            stretches.append(_Stretch(part, file))
            warnings += [f"{part.path.name}: {warning}" for warning in file.warnings]
    if not stretches:
        raise errors[0] if errors else InputError(f"{name}: none of its files holds a signal.")
    return stretches, warnings


def _has_readings(file: SignalFile) -> bool:
    """The machine writes its oximetry file whether or not an oximeter is plugged in."""
    oxygen = [at for at, info in enumerate(file.channels) if info.role == "spo2"]
    return not oxygen or any(np.any(file.load(at)[0] > 0) for at in oxygen)


def _as_one(
    stretches: Sequence[_Stretch], start_s: float, duration_s: float, name: str
) -> SignalFile:
    limits.check_duration(duration_s, name)
    infos: dict[str, ChannelInfo] = {}
    for info in (info for each in stretches for info in each.file.channels):
        if info.label != _CHECKSUM:
            infos.setdefault(info.label, info)
    channels = tuple(replace(i, sensor="pap") if i.role == "airflow" else i for i in infos.values())
    limits.check_channel_count(len(channels), name)

    def load(index: int) -> tuple[Floats, list[str]]:
        info, notes = channels[index], []
        samples = np.full(round(duration_s * info.rate_hz), np.nan)
        for each in stretches:
            for at, own in enumerate(each.file.channels):
                if own.label != info.label:
                    continue
                if (own.rate_hz, own.unit) != (info.rate_hz, info.unit):
                    notes.append(
                        f"{each.part.path.name}: its '{own.label}' has another rate or unit than "
                        "the first session's, and was left out."
                    )
                    continue
                first = round((each.span[0] - start_s) * info.rate_hz)
                values = each.file.load(at)[0][: max(len(samples) - first, 0)]
                samples[first : first + len(values)] = values
        return samples, notes

    stored = sum(each.file.stored_bytes or 0 for each in stretches)
    return SignalFile(channels, load, duration_s, stored_bytes=stored)


def _machine(
    parts: Sequence[Part], stretches: Sequence[_Stretch], start_s: float, warnings: list[str]
) -> Machine:
    spans: list[tuple[float, float]] = []
    for each in stretches:  # the flow first: the other files count where a session lacks it
        start, end = (time_s - start_s for time_s in each.span)
        shared_s = max((min(end, b) - max(start, a) for a, b in spans), default=0)
        if each.part.signal == _FLOW or shared_s < (end - start) / 2:
            spans.append((start, end))
        if each.part.signal == _FLOW and shared_s > _SLACK_S:
            warnings.append(
                f"{each.part.path.name} overlaps another session by {shared_s:,.0f} s, as when the "
                "machine's clock is set back; the later one was kept there."
            )
    sessions = _united(spans)
    pressure, leak = (_percentiles(stretches, role) for role in ("mask_pressure", "leak"))
    return Machine(
        maker="ResMed",
        date=day_of(stretches[0].part.start_s),
        sessions=sessions,
        events=_events(parts, sessions, start_s, warnings),
        pressure_cmh2o=pressure,
        leak_l_min=leak,
    )


def _united(spans: Iterable[tuple[float, float]]) -> Spans:
    united: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if united and start <= united[-1][1]:
            start, end = united[-1][0], max(end, united.pop()[1])
        united.append((start, end))
    return tuple(united)


def _percentiles(stretches: Sequence[_Stretch], role: Role) -> Percentiles | None:
    """From the machine's own trends, or else from its waveforms."""
    options = ReadOptions.model_construct()
    for kind in (_TRENDS, _FLOW):
        found = []
        for file in (each.file for each in stretches if each.part.signal == kind):
            pick = partial(pick_channels, roles=[role], per_role=1, options=options, source=kind)
            for channel in load_channels(file, pick, kind)[1]:
                factor = _PER_MINUTE.get(channel.unit, np.nan) if role == "leak" else 1
                found.append(factor * channel.samples[factor * channel.samples >= 0])
        if sum(map(len, found)):
            return Percentiles(*np.percentile(np.concatenate(found), [50, 95]).round(2).tolist())
    return None


def _events(
    parts: Sequence[Part], sessions: Spans, start_s: float, warnings: list[str]
) -> tuple[Event, ...] | None:
    """None unless they cover the whole night: some of them would understate the machine's AHI."""
    lists = [part for part in parts if part.holds == "labels"]
    if not lists:
        return None
    if min(part.start_s for part in lists) - start_s > sessions[0][0] + _SLACK_S:
        warnings.append("The first session has no EVE.edf, so the machine's events are not shown.")
        return None
    events = []
    for part in lists:
        try:
            found = read_edf_marks(part.path)
        except InputError as error:
            warnings.append(f"The machine's events are not shown. {error}")
            return None
        warnings += [f"{part.path.name}: {warning}" for warning in found.warnings]
        events += [
            Event(mark.onset_s + part.start_s - start_s, mark.duration_s, kind)
            for mark in found.marks
            if (kind := kind_of(mark.text))
        ]
    events = sorted(dict.fromkeys(events), key=lambda event: event.onset_s)
    kept = tuple(
        replace(event, onset_s=max(event.onset_s, 0.0))
        for event in events
        if any(start - _SLACK_S <= event.onset_s <= end + _SLACK_S for start, end in sessions)
    )
    if lost := len(events) - len(kept):
        warnings.append(f"Left out {counted(lost, 'machine-scored event')} outside the sessions.")
    return kept


def read_daily_summary(path: Path) -> tuple[MachineDay, ...]:
    """The machine's own figures for each day of a card's `STR.edf`, days without use included."""
    header = read_edf_header(path, is_calendar=True)
    signals = {s.label.replace(" ", "").lower(): s for s in header.signals}
    use = signals.get("duration") or signals.get("maskdur")
    if header.record_s != DAY_S or header.start_date is None or use is None:
        raise InputError(f"{path}: is not a ResMed summary, with a day's use in each record.")
    stored = header.read_bytes(header.signals)

    def by_day(*labels: str, factor: float = 1) -> list[float | None]:
        signal = next((signals[label] for label in labels if label in signals), None)
        if signal is None or signal.calibration is None or stored[signal].shape[1] != 2:
            return [None] * header.record_count
        gain, offset = signal.calibration
        digital = stored[signal].view("<i2").ravel().tolist()
        return [None if d < 0 else round((d * gain + offset) * factor, 3) for d in digital]

    def spread(median: list[float | None], p95: list[float | None]) -> list[Percentiles | None]:
        pairs = zip(median, p95, strict=True)
        return [None if a is None or b is None else Percentiles(a, b) for a, b in pairs]

    columns = zip(
        by_day("duration", "maskdur", factor=1 / 60),
        by_day("ahi"),
        by_day("cai"),
        spread(by_day("maskpress.50", "maskpresmed"), by_day("maskpress.95", "maskpres95")),
        spread(by_day("leak.50", "leakmed", factor=60), by_day("leak.95", "leak95", factor=60)),
        strict=True,
    )
    dates = (header.start_date + datetime.timedelta(days=day) for day in range(header.record_count))
    return tuple(
        MachineDay(date, hours, ahi, central, pressure, leak) if hours else MachineDay(date, 0.0)
        for date, (hours, ahi, central, pressure, leak) in zip(dates, columns, strict=True)
    )
