"""The page of one night."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apneaflow.quality.spacing import INTERVAL_FIGURE, seldom_read
from apneaflow.reports.model_wording import PROTOCOLS, limits
from apneaflow.reports.night import machine, study_wording
from apneaflow.reports.night import wording as night_wording
from apneaflow.reports.night.timeline import (
    FAULT_COLOURS,
    KIND_COLOURS,
    class_colours,
    found_beats,
    timeline,
)
from apneaflow.reports.page import render, viewer_script
from apneaflow.saved.manifest import Manifest
from apneaflow.shared.errors import counted
from apneaflow.shared.night_score import NightScore
from apneaflow.shared.prepared import FaultKind, Input, Prepared
from apneaflow.shared.recording import Recording
from apneaflow.shared.severity import SEVERE_AHI, SEVERITIES, SEVERITY_LIMITS


@dataclass(frozen=True)
class SeverityScale:
    """An axis of AHI that holds every severity class, and any AHI up to `highest`."""

    highest: float

    @property
    def end(self) -> float:
        return max(2 * SEVERE_AHI, 10 * (self.highest // 10 + 1))

    @property
    def bands(self) -> list[tuple[str, float, float]]:
        edges = (0.0, *SEVERITY_LIMITS, self.end)
        return list(zip(SEVERITIES, edges, edges[1:], strict=False))

    def percent(self, ahi: float) -> float:
        """Each class keeps its width, so that the narrow ones have room for their names."""
        return round(
            float(np.interp(ahi, (0, *SEVERITY_LIMITS, self.end), (0, 15, 35, 60, 100))), 2
        )


@dataclass(frozen=True)
class Signal:
    name: str
    source: str
    usable_share: float
    lost_s: list[tuple[FaultKind, int]]


def night_page(
    result: NightScore,
    night: Prepared | None,
    manifest: Manifest | None,
    summary: str | None = None,
) -> str:
    """`summary` is the file name of the page that lists this night among others."""
    return render(
        "night/report.html",
        title=result.recording,
        result=result,
        summary=summary,
        words=night_wording,
        study_words=study_wording,
        machine_words=machine,
        kind_colours=KIND_COLOURS,
        scale=SeverityScale(result.ahi_interval[1] if result.ahi_interval else 0),
        colours=class_colours(result),
        facts=list(facts(night.recording)) if night else [],
        timeline=timeline(result, night) if night else None,
        script=viewer_script("report.js"),
        signals=signals(night) if night else [],
        fault_colours=FAULT_COLOURS,
        manifest=manifest,
        protocols=PROTOCOLS,
        limits=list(limits(manifest)) if manifest else [],
    )


def facts(recording: Recording) -> Iterator[str]:
    if recording.start_time is not None:
        day = f" on {recording.start_date.isoformat()}" if recording.start_date else ""
        yield f"Starts at {recording.start_time:%H:%M:%S}{day}"
    yield f"{night_wording.span(recording.duration_s)} long"


def signals(night: Prepared) -> list[Signal]:
    return [_signal(night, name) for name in night.usable_by_input]


def _signal(night: Prepared, name: Input) -> Signal:
    recording = night.recording
    channels = recording.channels_of("ecg" if name == "beats" else name)
    sources = [f"{channel.label} at {channel.rate_hz:.4g} Hz" for channel in channels]
    if name == "beats" and recording.beats_s is not None:
        sources.insert(0, counted(len(found_beats(night)), "beat"))
    if name == "spo2" and seldom_read(night.figures):
        sources.append(f"read about every {night.figures[INTERVAL_FIGURE]:.0f} s")
    usable_share = float(night.usable_by_input[name].mean())
    return Signal(
        night_wording.named(name),
        ", ".join(sources),
        usable_share,
        night.lost_s(name).most_common(),
    )
