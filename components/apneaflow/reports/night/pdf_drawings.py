"""The PDF's pictures: the severity scale, and the night in the lanes of the page's timeline."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from reportlab.graphics.shapes import Circle, Drawing, Group, Line, Path, Rect, String

from apneaflow.reports.night.packing import unpack
from apneaflow.reports.night.page import SeverityScale
from apneaflow.reports.night.pdf_style import BOLD, FONT, colour, plain
from apneaflow.reports.night.study_wording import KIND_NAMES
from apneaflow.reports.night.timeline import Lane
from apneaflow.shared.arrays import Floats
from apneaflow.shared.night_score import NightScore

_GUTTER, _TITLE, _AXIS, _ROW = 66, 12, 12, 7.5  # points
_COLUMNS = 900
_TICK_STEPS_S = (60, 300, 900, 1800, 3600, 7200, 14400, 43200, 86400)

Box = tuple[float, float, float, float]  # from and to in seconds; bottom and top in points


def _text(x: float, y: float, text: str, anchor: str = "start", font: str = FONT) -> String:
    ink = colour("ink" if font == BOLD else "soft")
    return String(x, y, plain(text), fontName=font, fontSize=7, fillColor=ink, textAnchor=anchor)


def _line(x1: float, y1: float, x2: float, y2: float, name: str, width: float = 0.4) -> Line:
    return Line(x1, y1, x2, y2, strokeColor=colour(name), strokeWidth=width)


def severity_scale(result: NightScore, width: float) -> Drawing:
    low, high = result.ahi_interval or (0, 0)
    scale, drawing = SeverityScale(high), Drawing(width, 36)

    def x(ahi: float) -> float:
        return width * scale.percent(ahi) / 100

    for name, start, end in scale.bands:
        drawing.add(
            Rect(x(start), 10, x(end) - x(start) - 1, 15, fillColor=colour(name), strokeColor=None)
        )
        font = BOLD if name in result.severity_range else FONT
        drawing.add(_text((x(start) + x(end)) / 2, 28, name, "middle", font))
        drawing.add(_text(x(start), 2, f"{start:g}", "middle"))
    drawing.add(_line(x(low), 17.5, x(high), 17.5, "ink", 1.5))
    for end in (low, high):
        drawing.add(_line(x(end), 13, x(end), 22, "ink", 1))
    drawing.add(
        Circle(x(result.ahi or 0), 17.5, 4.5, fillColor=colour("ink"), strokeColor=colour("paper"))
    )
    return drawing


class _Plot:
    """One lane, with its origin at its lower left corner."""

    def __init__(self, timeline: Mapping[str, Any], width: float) -> None:
        self.timeline, self.width, self.group = timeline, width, Group()

    def x(self, time_s: float) -> float:
        return float(self.width * min(max(time_s / self.timeline["duration"], 0), 1))

    def label(self, y: float, text: str) -> None:
        self.group.add(_text(-3, y - 2.4, text if len(text) < 19 else text[:17] + "…", "end"))

    def fill(self, boxes: Iterable[Box], name: str) -> None:
        path = Path(fillColor=colour(name), strokeColor=None, fillMode=1)
        for start_s, end_s, bottom, top in boxes:
            left, right = self.x(start_s), max(self.x(end_s), self.x(start_s) + 0.5)
            path.moveTo(left, bottom)
            for corner in ((right, bottom), (right, top), (left, top)):
                path.lineTo(*corner)
            path.closePath()
        if path.points:
            self.group.add(path)

    def rows(self, rows: Mapping[str, tuple[str, list[tuple[float, float]]]]) -> float:
        """For each name a colour and its spans, from the top. Gives their height."""
        for row, (name, (shade, spans)) in enumerate(reversed([*rows.items()])):
            self.label(_ROW * (row + 0.5), name)
            self.fill(((*span, _ROW * row + 1, _ROW * (row + 1) - 1) for span in spans), shade)
        return _ROW * max(len(rows), 1)

    def curve(self, lane: Lane, times_s: Floats, values: Floats, height: float = 42) -> float:
        """The range of each narrow column, so that no desaturation is lost."""
        known, step_s = np.isfinite(values), self.timeline["duration"] / _COLUMNS
        if not known.any():
            self.group.add(_text(self.width / 2, 3, "no usable signal", "middle"))
            return 1.5 * _ROW
        columns, starts = np.unique(times_s[known] // step_s, return_index=True)
        lows, highs = (end.reduceat(values[known], starts) for end in (np.minimum, np.maximum))
        bottom, top = 0.0, 1.0
        if "unit" in lane:
            held = [lows.min(), highs.max(), *lane.get("limits", ())]
            bottom = 10 * math.floor(min(held) / 10)
            top = max(10 * math.ceil(max(held) / 10), bottom + 10)
            self.label(2, f"{bottom:g}")
            self.label(height - 2, f"{top:g}")
        if line := lane.get("line"):
            level = height * (line - bottom) / (top - bottom)
            self.group.add(_line(0, level, self.width, level, "quiet"))
            self.label(level, f"{line:g}")
        lows, highs = (height * (ends - bottom) / (top - bottom) for ends in (lows, highs))
        edges = (columns * step_s, (columns + 1) * step_s, lows - 0.25, highs + 0.25)
        self.fill(zip(*edges, strict=True), lane.get("colour", "snoring"))
        return height


def _runs(lane: Lane, code: int) -> list[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(unpack(lane["values"]) == code, prepend=False, append=False))
    return [(start, end) for start, end in (edges * lane.get("step", 1)).reshape(-1, 2).tolist()]


def _levels(plot: _Plot, lane: Lane) -> float:
    return plot.rows({name: ("ink", _runs(lane, i)) for i, name in enumerate(lane["names"])})


def _stretches(plot: _Plot, lane: Lane) -> float:
    rows = {name: (lane["colours"][i], _runs(lane, i)) for i, name in enumerate(lane["names"])}
    return plot.rows({name: row for name, row in rows.items() if row[1]})


def _events(plot: _Plot, lane: Lane) -> float:
    onsets, lengths, kinds = (unpack(lane["columns"][c]) for c in ("onset_s", "duration_s", "kind"))
    spans = np.column_stack((onsets, onsets + lengths))
    return plot.rows(
        {
            KIND_NAMES[kind]: (kind, spans[kinds == i].tolist())
            for i, kind in enumerate(lane["kinds"])
        }
    )


def _excluded(plot: _Plot, lane: Lane) -> float:
    spans = [(span["onset_s"], span["onset_s"] + span["duration_s"]) for span in lane["spans"]]
    return plot.rows({"": ("soft", spans)})


def _trend(plot: _Plot, lane: Lane) -> float:
    values = unpack(lane["values"])
    height = 42 if "unit" in lane else 16
    return plot.curve(lane, np.arange(len(values)) * lane.get("step", 1.0), values, height)


def _heart(plot: _Plot, lane: Lane) -> float:
    beats_s = unpack(plot.timeline["beats"])
    is_bad = (unpack(lane["bad"]) == 1) | (np.diff(beats_s) <= 0)
    return plot.curve(lane, beats_s[:-1], 60 / np.where(is_bad, np.nan, np.diff(beats_s)))


def _probability(plot: _Plot, lane: Lane) -> float:
    """A window whose own signal is unusable is left empty."""
    classes, height = lane["classes"], 36
    shares = unpack(lane["values"]).reshape(-1, len(classes))
    starts = lane["start"] + lane["step"] * np.arange(len(shares))
    usable = np.isfinite(shares[:, 0]) & (unpack(lane["masked"]) == 0)
    rows = {}
    for i, (name, shade) in enumerate(zip(classes, lane["colours"], strict=True)):
        own = usable & (shares.argmax(axis=1) == i)
        spans = list(zip(starts[own], starts[own] + lane["step"], strict=True))
        rows[name] = (shade, spans)
        if len(classes) == 2:
            tops = np.maximum(height * shares[own, 1], 0.5)
            plot.fill(((*span, 0, top) for span, top in zip(spans, tops, strict=True)), shade)
    if len(classes) > 2:
        return plot.rows(rows)
    plot.label(2, "0%")
    plot.label(height - 2, "100%")
    return height


_DRAW: Mapping[str, Callable[[_Plot, Lane], float]] = {
    "stages": _levels,
    "position": _levels,
    "faults": _stretches,
    "events": _events,
    "reference": _events,
    "excluded": _excluded,
    "trend": _trend,
    "snoring": _trend,
    "heart": _heart,
    "probability": _probability,
}


def _ticks(timeline: Mapping[str, Any]) -> Iterator[tuple[float, str]]:
    duration, clock, change = timeline["duration"], timeline["clock"], timeline["clockChange"]
    step = next((s for s in _TICK_STEPS_S if duration / s <= 11), 7 * 86400)
    for time_s in np.arange(-(clock or 0) % step, duration, step).tolist():
        shift = change["shift_s"] if change and time_s >= change["at_s"] else 0
        hours, minutes = divmod(round((time_s + (clock or 0) + shift) / 60), 60)
        yield time_s, f"{hours if clock is None else hours % 24:02d}:{minutes:02d}"


def overview(timeline: Mapping[str, Any], width: float) -> Drawing:
    """Of a timeline without waveforms."""
    drawing, ticks = Drawing(width, 0), list(_ticks(timeline))
    axis, bottom = _Plot(timeline, width - _GUTTER), float(_AXIS)
    for time_s, text in ticks:
        drawing.add(_text(_GUTTER + axis.x(time_s), 3, text, "middle"))
    for lane in reversed(timeline["lanes"]):
        plot = _Plot(timeline, axis.width)
        height = _DRAW[lane["kind"]](plot, lane)
        title = lane["title"] + (f" ({lane['unit']})" if lane.get("unit") else "")
        grid = [_line(axis.x(time_s), 0, axis.x(time_s), height, "grid") for time_s, _ in ticks]
        frame = Rect(
            0, 0, axis.width, height, fillColor=None, strokeColor=colour("line"), strokeWidth=0.4
        )
        group = Group(*grid, frame, plot.group, _text(0, height + 2.5, title, font=BOLD))
        group.translate(_GUTTER, bottom)
        drawing.add(group)
        bottom += height + _TITLE
    drawing.height = bottom
    return drawing
