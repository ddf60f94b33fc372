"""A night's report as a PDF of one or two pages."""

import datetime
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from reportlab.lib.pagesizes import A4, LETTER
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, Frame, Paragraph, Spacer, Table

from apneaflow.reports.model_wording import limits
from apneaflow.reports.night import pdf_drawings as drawings
from apneaflow.reports.night import study_wording, wording
from apneaflow.reports.night.machine import MACHINE_SCORED, machine_lines
from apneaflow.reports.night.page import facts, signals
from apneaflow.reports.night.pdf_style import (
    BOLD,
    FONT,
    colour,
    markup,
    name_markup,
    register_fonts,
)
from apneaflow.reports.night.timeline import timeline
from apneaflow.saved.manifest import Manifest
from apneaflow.shared.night_score import NightScore, Study
from apneaflow.shared.prepared import Prepared

PAGE = (A4[0], LETTER[1])  # the part that the two sheets share
_MARGIN, _HEAD, _FOOT = 40, 26, 14  # points
_WIDTH, _HEIGHT = PAGE[0] - 2 * _MARGIN, PAGE[1] - 2 * _MARGIN - _HEAD - _FOOT
_MOST_PAGES, _SHRINK = 2, 0.93
_LONGEST_COMMENT, _MOST_WARNINGS = 3000, 20
_FOOTER = (
    "apneaflow is research and screening software, not a medical device. It does not diagnose."
)

Row = Sequence[str]


@dataclass(frozen=True)
class _Signature:
    by: str | None
    at: datetime.datetime | str | None
    comment: str | None


def night_pdf(
    result: NightScore,
    night: Prepared | None,
    manifest: Manifest | None,
    *,
    signed_by: str | None = None,
    signed_at: datetime.datetime | str | None = None,
    comment: str | None = None,
) -> bytes:
    """The report of a night, on one or two pages that print on both A4 and Letter.

    With `signed_by` it says who scored the night and when, and otherwise that nobody has signed
    it. The same night gives the same bytes.
    """
    register_fonts()
    signature, scale = _Signature(signed_by, signed_at, comment), 1.0
    lanes = timeline(result, night, waveforms=False) if night else None
    while True:  # a night with much to say is set smaller
        story = list(_story(result, night, manifest, signature, lanes, _WIDTH / scale))
        if pages := _paged(story, scale):
            return _written(pages, scale, result, signature)
        scale *= _SHRINK


def _paged(story: Sequence[Flowable], scale: float) -> list[list[Flowable]] | None:
    """None if they do not fit. No block is split."""
    pages: list[list[Flowable]] = [[]]
    left, measuring = _HEIGHT / scale, Canvas(io.BytesIO())
    for block in story:
        height = block.wrapOn(measuring, _WIDTH / scale, _HEIGHT / scale)[1]
        if height > left:
            pages.append([])
            left = _HEIGHT / scale
        if (left := left - height) < 0 or len(pages) > _MOST_PAGES:
            return None
        pages[-1].append(block)
    return pages


def _written(
    pages: Sequence[list[Flowable]], scale: float, result: NightScore, signature: _Signature
) -> bytes:
    output = io.BytesIO()
    canvas = Canvas(output, PAGE, invariant=True, initialFontName=FONT, lang="en")
    canvas.setTitle(result.recording.encode(errors="replace").decode())
    canvas.setAuthor(signature.by or "apneaflow")
    canvas.setSubject("Sleep apnea report")
    canvas.setCreator("apneaflow")
    for number, blocks in enumerate(pages, 1):
        _head_and_foot(canvas, result, signature, f"Page {number} of {len(pages)}")
        canvas.translate(_MARGIN, _MARGIN + _FOOT)
        canvas.scale(scale, scale)
        frame = Frame(0, -1, _WIDTH / scale, _HEIGHT / scale + 1, 0, 0, 0, 0)
        frame.addFromList(blocks, canvas)
        canvas.showPage()
    canvas.save()
    return output.getvalue()


def _head_and_foot(canvas: Canvas, result: NightScore, signature: _Signature, page: str) -> None:
    size, top = 15.0, PAGE[1] - _MARGIN - _HEAD
    while (name := _marked(name_markup(result.recording), size, BOLD)).wrap(_WIDTH - 130, 0)[
        1
    ] > _HEAD + 12:
        size *= _SHRINK
    name.drawOn(canvas, _MARGIN, top + 7)
    canvas.setStrokeColor(colour("line"))
    canvas.line(_MARGIN, top + 3, _MARGIN + _WIDTH, top + 3)
    canvas.setFont(FONT, 7.5)
    canvas.setFillColor(colour("soft"))
    kind = "Sleep study" if result.study else "Sleep apnea screening"
    marks = [word for word, on in (("SIMULATED", result.simulated), ("QUICK", result.quick)) if on]
    canvas.drawRightString(_MARGIN + _WIDTH, top + 19, " · ".join([*marks, kind]))
    canvas.drawRightString(_MARGIN + _WIDTH, top + 9, "Signed" if signature.by else "Not signed")
    canvas.drawString(_MARGIN, _MARGIN, _FOOTER)
    canvas.drawRightString(_MARGIN + _WIDTH, _MARGIN, page)


def _marked(
    text: str, size: float = 8.5, font: str = FONT, ink: str = "ink", **style: Any
) -> Paragraph:
    look = {"fontName": font, "fontSize": size, "leading": 1.28 * size, "textColor": colour(ink)}
    return Paragraph(text, ParagraphStyle("", **look, **style))


def _words(
    text: str, size: float = 8.5, font: str = FONT, ink: str = "ink", **style: Any
) -> Paragraph:
    return _marked(markup(text), size, font, ink, **style)


def _grid(
    cells: Sequence[Sequence[Any]], widths: Sequence[float], *style: tuple[Any, ...]
) -> Table:
    """Each of `style` is a command of ReportLab's and its values, for all cells."""
    flush = [(f"{side}PADDING", 0) for side in ("LEFT", "RIGHT", "TOP", "BOTTOM")]
    commands = [("VALIGN", "TOP"), ("FONTNAME", FONT), *flush, *style]
    return Table(cells, widths, style=[(name, (0, 0), (-1, -1), *rest) for name, *rest in commands])


def _block(width: float, *parts: Flowable, title: str = "") -> Table:
    head = [_words(title, 10, BOLD), Spacer(0, 2)] if title else []
    return _grid([[[*head, *parts]]], [width], ("TOPPADDING", 7 if title else 4))


def _box(width: float, wash: str, *parts: Flowable) -> Table:
    sides = (("LEFTPADDING", 6), ("RIGHTPADDING", 6), ("TOPPADDING", 3), ("BOTTOMPADDING", 4))
    return _block(width, _grid([[[*parts]]], [width], ("BACKGROUND", colour(wash)), *sides))


def _table(
    rows: Sequence[Row], widths: Sequence[float], *, headed: bool = False, align: int = 2
) -> Table:
    cells = [
        [
            _words(text, 8, BOLD if headed and not i else FONT, alignment=align if column else 0)
            for column, text in enumerate(row)
        ]
        for i, row in enumerate(rows)
    ]
    sides = (("TOPPADDING", 1.2), ("BOTTOMPADDING", 1.8))
    return _grid(cells, widths, ("LINEBELOW", 0.4, colour("line")), *sides)


def _bullets(lines: Sequence[str]) -> list[Paragraph]:
    return [
        _words(line, 8, leftIndent=8, bulletText="•", bulletFontName=FONT, bulletFontSize=8)
        for line in lines
    ]


def _story(
    result: NightScore,
    night: Prepared | None,
    manifest: Manifest | None,
    signature: _Signature,
    lanes: dict[str, Any] | None,
    width: float,
) -> Iterator[Flowable]:
    if night:
        yield _words(" · ".join(facts(night.recording)), 8.5, ink="soft")
    yield _box(width, "wash", *_signed(result, signature))
    refusal = wording.headline(result) if result.status != "scored" else None
    for text in filter(None, (*wording.marks(result), result.low_oxygen, refusal)):
        yield _box(width, "bad-wash", _words(text, 9.5))
    if result.status == "scored":
        yield _block(width, *_answer(result, width))
    if warnings := wording.other_warnings(result):
        if more := len(warnings[_MOST_WARNINGS:]):
            warnings[_MOST_WARNINGS:] = [f"The night's page has {more:,} more."]
        yield _box(width, "warn-wash", *_bullets(warnings))
    if lanes and lanes["lanes"]:
        axis = "time since the start" if lanes["clock"] is None else "clock time"
        yield _block(width, drawings.overview(lanes, width), title=f"The night, by {axis}")
    yield from _tables(result, width)
    if lines := list(machine_lines(result)):
        yield _block(width, *_bullets([*lines, MACHINE_SCORED]), title="The machine's own record")
    if night:
        yield _block(width, *_bullets(list(_signal_lines(night))), title="Signals")
    method = [
        *wording.details(result),
        *study_wording.rule_lines(result),
        *wording.model_lines(result),
    ]
    if method:
        yield _block(width, *_bullets(method), title="Method")
    if manifest:
        yield _block(width, *_bullets(list(limits(manifest))), title="Limits")


def _signed(result: NightScore, signature: _Signature) -> Iterator[Paragraph]:
    at = signature.at
    if isinstance(at, datetime.datetime):
        at = f"{at:%Y-%m-%d at %H:%M %Z}".strip()
    if signature.by:
        when = markup(f"on {at}") if at else ""
        yield _marked(
            f"Scored and signed by {name_markup(signature.by)} {when}".strip() + ".", font=BOLD
        )
    elif result.events_by in ("person", "both"):
        yield _words("Not signed. Events that a person scored are counted.", font=BOLD)
    else:
        yield _words("Automatic scoring. No person has reviewed or signed it.", font=BOLD)
    yield from map(_words, study_wording.whose_lines(result))
    if comment := signature.comment:
        cut = " [The rest does not fit on this report.]" * (len(comment) > _LONGEST_COMMENT)
        yield _words(f"Comment: {comment[:_LONGEST_COMMENT]}{cut}")


def _answer(result: NightScore, width: float) -> Iterator[Flowable]:
    lead, *rest = wording.screening_lines(result) or [wording.headline(result)]
    yield Spacer(0, 3)
    yield _words(lead, 12, BOLD)
    yield from (_words(line, 9) for line in rest)
    yield Spacer(0, 4)
    if result.ahi is not None:
        number = f'<font size="17"><b>{result.ahi:.1f}</b></font>'
        index = [
            _marked(
                f"{wording.index_name(result)} {number} events per hour",
                9,
                autoLeading="max",
            ),
            _words(wording.severity_words(result).capitalize(), 9),
        ]
        scale = drawings.severity_scale(result, 0.58 * width)
        yield _grid([[index, scale]], [0.42 * width, 0.58 * width], ("VALIGN", "MIDDLE"))
        yield Spacer(0, 4)
    lines = [*wording.plain_lines(result), *[wording.SPO2] * bool(result.oximetry)]
    yield _words(" ".join(lines), 8, ink="soft")


def _tables(result: NightScore, width: float) -> Iterator[Flowable]:
    if result.study:
        rows = list(_event_rows(result, result.study))
        yield _block(
            width, Spacer(0, 3), _table(rows, [0.4 * width, *[0.15 * width] * 4], headed=True)
        )
    if items := list(_item_rows(result)):
        half, middle = (width - 20) / 2, (len(items) + 1) // 2
        left, right = (
            _table(rows, [0.54 * half, 0.46 * half]) if rows else ""
            for rows in (items[:middle], items[middle:])
        )
        yield _block(width, _grid([[left, "", right]], [half, 20, half]), title="Measurements")
    if items := list(study_wording.item_rows(result)):
        table = _table(items, [0.27 * width, 0.73 * width], align=0)
        notes = (_words(line, 8, ink="soft") for line in study_wording.limit_lines(result))
        yield _block(width, table, Spacer(0, 3), *notes, title="The study")


def _event_rows(result: NightScore, study: Study) -> Iterator[Row]:
    yield "Events", "Count", "Per hour", "Mean", "Longest"
    for row in study.by_kind:
        name = study_wording.KIND_NAMES[row.kind] + ", type not given" * (row.kind == "apnea")
        lengths = ("–" if s is None else wording.length(s) for s in (row.mean_s, row.longest_s))
        yield name, f"{row.count:,}", f"{row.per_hour:.1f}", *lengths


def _item_rows(result: NightScore) -> Iterator[Row]:
    if study := result.study:
        index = "Apnea index" if result.ahi is None else "AHI"
        rates = {
            "Apnea index": study.apnea_index,
            "Hypopnea index": study.hypopnea_index,
            "Central apnea index": study.central_index,
            f"{index} in REM": study.rem_index,
            f"{index} in NREM": study.nrem_index,
        }
        yield from ((name, f"{rate:.1f}/h") for name, rate in rates.items() if rate is not None)
        if study.sleep_minutes is not None:
            yield "Sleep time", wording.span(60 * study.sleep_minutes)
            yield "Sleep efficiency", f"{study.sleep_efficiency:.0%}"
        if study.hypoxic_burden is not None:
            yield "Hypoxic burden", f"{study.hypoxic_burden:.1f} %·min/h"
    if found := result.oximetry:
        yield "ODI 3%", f"{found.odi3:.1f}/h"
        yield "ODI 4%", f"{found.odi4:.1f}/h"
        yield "T90", f"{found.minutes_under_90:.1f} min ({found.share_under_90:.1%})"
        yield "Lowest SpO2", f"{found.nadir:.0f}%"


def _signal_lines(night: Prepared) -> Iterator[str]:
    for signal in signals(night):
        lost = ", ".join(f"{kind} {wording.span(seconds)}" for kind, seconds in signal.lost_s)
        usable = f"{int(1000 * signal.usable_share) / 10}% usable"
        name = signal.name[0].upper() + signal.name[1:]
        yield f"{name}: {signal.source}; {usable}" + (f" ({lost})." if lost else ".")
