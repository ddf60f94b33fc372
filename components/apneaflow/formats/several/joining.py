"""Read several files as one night, aligned by their clocks."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from apneaflow.formats import limits
from apneaflow.formats.alignment import (
    delayed,
    machine_delayed,
    origin_of,
    warned,
    with_analysed_time,
)
from apneaflow.formats.channels.roles import Picks, distinct_labels, pick_channels
from apneaflow.formats.clock import DAY_S, seconds_of_day
from apneaflow.formats.identify import holds_only_labels
from apneaflow.formats.labels.files import read_labels
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.several.grouping import bids_scoring, card_nights, is_bids_recording
from apneaflow.formats.several.parts import RESMED, Part, day_of, is_card_summary, part_of
from apneaflow.formats.several.resmed import read_card_night
from apneaflow.formats.signals import read_signals
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import Channel, ChannelInfo, Recording, Role

_NOTABLE_S = 1800


def read_together(
    files: Sequence[Path],
    name: str,
    *,
    roles: Collection[Role] | None,
    per_role: int,
    options: ReadOptions,
) -> Recording:
    """As `read_signals`. Events and stages among the files become the night's own."""

    signal_files, label_files, card, warnings = _sort_out(files, options)

    def read(path: Path, options: ReadOptions, per_role: int = limits.MAX_CHANNELS) -> Recording:
        if card and path == card[0].path:
            return read_card_night(card, name, roles=roles, per_role=per_role, options=options)
        return read_signals(path, roles=roles, per_role=per_role, options=options)

    def read_with(path: Path, channels: dict[Role, str]) -> Recording:
        return read(path, options.model_copy(update={"channels": channels}))

    if len(signal_files) == 1:
        night = replace(read(signal_files[0], options, per_role), name=name)
    else:
        pick = partial(pick_channels, roles=roles, per_role=per_role, options=options, source=name)
        night = _side_by_side(signal_files, name, read_with, pick)
    scored = []
    for path in label_files:
        try:
            held = read_labels(path, origin=origin_of(night), options=options)
        except InputError as error:
            warnings.append(f"{path.name} was left out. {error}")
        else:
            scored.append(held.annotations)
            warnings += held.warnings
    annotations = _first_of_each([*scored, night.annotations])
    return warned(replace(night, annotations=annotations, warnings=()), *warnings, *night.warnings)


def _side_by_side(
    signal_files: Sequence[Path],
    name: str,
    read: Callable[[Path, dict[Role, str]], Recording],
    pick: Callable[[Sequence[ChannelInfo]], Picks],
) -> Recording:
    warnings = []
    found, errors = {}, []
    for path in signal_files:
        try:
            found[path] = read(path, {})
        except InputError as error:
            errors.append(error)
            warnings.append(f"{path.name} was left out. {error}")
    if not found:
        raise errors[0] if errors else InputError(f"{name}: none of its files holds a signal.")
    offsets = _offsets_s(found)
    _refuse_repeats(found)

    places = [(path, info) for path, each in found.items() for info in each.available]
    limits.check_channel_count(len(places), name)
    labels = distinct_labels(info.label for _, info in places)
    infos = [replace(info, label=label) for (_, info), label in zip(places, labels, strict=True)]
    picks = pick(infos)
    duration_s = max(offsets[path] + each.duration_s for path, each in found.items())
    limits.check_duration(duration_s, name)
    count = duration_s * sum(infos[index].rate_hz for index in picks.indices)
    limits.check_samples(count, name)
    channels = []
    for index in picks.indices:
        (path, own), info = places[index], picks.available[index]
        holder = read(path, {info.role: own.label}) if info.role and info.role != own.role else None
        warnings += holder.warnings if holder else ()
        for channel in (holder or found[path]).channels:
            if channel.label == own.label:
                placed = _placed(channel, offsets[path], duration_s)
                channels.append(replace(placed, label=info.label))

    first = found[min(offsets, key=offsets.__getitem__)]
    beats = [each.beats_s + offsets[p] for p, each in found.items() if each.beats_s is not None]
    scored = [delayed(each.annotations, offsets[path]) for path, each in found.items()]
    machines = (machine_delayed(r.machine, offsets[p]) for p, r in found.items() if r.machine)
    night = Recording(
        name=name,
        duration_s=duration_s,
        channels=tuple(channels),
        available=picks.available,
        beats_s=beats[0] if beats else None,
        annotations=_first_of_each(scored),
        gaps=_shared_gaps(found, offsets),
        start_time=first.start_time,
        start_date=first.start_date,
        simulated=any(each.simulated for each in found.values()),
        machine=next(machines, None),
        clock_change=first.clock_change,
    )
    for path, each in found.items():
        warnings += [
            w if path.name in w or each.machine else f"{path.name}: {w}" for w in each.warnings
        ]
        if offsets[path] >= 1 and not each.machine:
            warnings.append(f"{path.name}: starts {offsets[path]:,.0f} s into the night.")
    recorded_s = duration_s - sum(end - start for start, end in night.gaps)
    if night.machine and (off_s := recorded_s - 3600 * night.machine.hours_of_use) > _NOTABLE_S:
        warnings.append(
            f"The machine was off for {off_s / 60:.0f} min of the other files' time, in which no "
            "flow shows the breathing."
        )
    return warned(night, *warnings, *picks.warnings)


def _sort_out(
    files: Sequence[Path], options: ReadOptions
) -> tuple[list[Path], list[Path], list[Part], list[str]]:
    """The files of signals, those of labels, a card's, and warnings. A card counts as one file."""
    signals, labels, unused, owners = list[Path](), list[Path](), list[Path](), set[object]()
    if missing := [path for path in files if not path.exists()]:
        raise InputError(f"{missing[0]}: no such file.")
    parts = {path: part_of(path) for path in files if not is_card_summary(path)}
    card = _card_night([part for part in parts.values() if part and part.maker == RESMED])
    if card:
        signals.append(card[0].path)
        owners.add(RESMED)
    for path, part in parts.items():
        if part in card:
            continue
        holds = part.holds if part else "labels" if holds_only_labels(path, options) else "signals"
        if not part and any(path in bids_scoring(f) for f in files if is_bids_recording(f)):
            holds = "labels"
        (labels if holds == "labels" else unused if holds == "nothing" else signals).append(path)
        if holds == "signals" or (part and holds == "labels"):
            owners.add((path.parent.resolve(), part.owner if part else path.stem))
    warnings = [f"Not used: {_names(unused)}."] if unused else []
    if len(owners) > 1:
        given = _names([*signals[bool(card) :], *labels]) + " and the card's sessions" * bool(card)
        warnings.append(
            f"{given} were read as one night{'' if card else ', as given'}; "
            "nothing but their clocks says that they are one person's."
        )
    return signals, labels, card, warnings


def _card_night(parts: Sequence[Part]) -> list[Part]:
    nights = card_nights(sorted(parts, key=lambda part: part.start_s), by_folder=False)
    if len(nights) > 1:
        dates = sorted({day_of(night[0].start_s).isoformat() for night in nights})
        told = f"nights from {dates[0]} to {dates[-1]}" if len(dates) > 1 else "machines"
        raise InputError(
            f"{parts[0].path} and the files with it are of {len(nights)} {told}, so they are not "
            "one night. Give them one at a time."
        )
    return nights[0] if nights else []


def _names(paths: Sequence[Path]) -> str:
    return ", ".join(path.name for path in paths)


def _offsets_s(found: dict[Path, Recording]) -> dict[Path, float]:
    """How long after the earliest each file starts. They must overlap."""
    if len(found) == 1:
        return dict.fromkeys(found, 0.0)
    dated, starts = all(each.start_date for each in found.values()), dict[Path, float]()
    for path, each in found.items():
        if each.start_time is None:
            raise InputError(f"{path}: has no clock to align it with the night's other files by.")
        start = seconds_of_day(each.start_time)
        if dated and each.start_date:
            start += each.start_date.toordinal() * DAY_S
        else:
            start += DAY_S * round((next(iter(starts.values()), start) - start) / DAY_S)
        starts[path] = start
    first, *later = sorted(starts, key=starts.__getitem__)
    end = starts[first] + found[first].duration_s
    for path in later:
        if starts[path] >= end:
            raise InputError(
                f"{path}: starts {starts[path] - starts[first]:,.0f} s after {first.name}, which "
                "has ended by then, so they are not one night. Give them one at a time."
            )
        end = max(end, starts[path] + found[path].duration_s)
    return {path: round(start - starts[first], 4) for path, start in starts.items()}


def _refuse_repeats(found: dict[Path, Recording]) -> None:
    seen: dict[object, Path] = {}
    for path, each in found.items():
        part = part_of(path)
        signals = part.signal if part else tuple(info.label for info in each.available)
        if (other := seen.setdefault(signals, path)) != path and any(
            info.role for info in each.available
        ):
            raise InputError(
                f"{other} and {path} hold the same signals, so they are not one night. "
                "Give them one at a time."
            )


def _placed(channel: Channel, offset_s: float, duration_s: float) -> Channel:
    before = round(offset_s * channel.rate_hz)
    after = max(round(duration_s * channel.rate_hz) - before - len(channel.samples), 0)
    if not before and not after:
        return channel
    padded = np.pad(channel.samples, (before, after), constant_values=np.nan)
    return replace(channel, samples=padded)


def _first_of_each(scored: Sequence[Annotations]) -> Annotations:
    events = [each.events for each in scored if each.events is not None]
    first = Annotations(
        events=next(filter(None, events), events[0] if events else None),
        window_labels=next((s.window_labels for s in scored if s.window_labels is not None), None),
        stages=next((each.stages for each in scored if each.stages), None),
    )
    return with_analysed_time(first, scored)


def _shared_gaps(
    found: dict[Path, Recording], offsets: dict[Path, float]
) -> tuple[tuple[float, float], ...]:
    """The time that no file covers."""
    spans = []
    for path, each in found.items():
        edges = np.array([0, *np.ravel(each.gaps), each.duration_s]) + offsets[path]
        spans += edges.reshape(-1, 2).tolist()
    gaps, reached = [], 0.0
    for start, end in sorted(spans):
        if start > reached:
            gaps.append((reached, start))
        reached = max(reached, end)
    return tuple(gaps)
