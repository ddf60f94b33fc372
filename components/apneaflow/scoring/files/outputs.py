"""The files that scoring leaves of a night."""

import datetime
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from apneaflow.formats.csv_out import write_csv
from apneaflow.formats.labels.words import NO_EVENTS
from apneaflow.reports.night.notices import notice
from apneaflow.reports.night.page import night_page
from apneaflow.reports.night.study_wording import KIND_NAMES
from apneaflow.reports.night.wording import named, predicted_class
from apneaflow.scoring.files.earlier import (
    ANNOTATIONS_ENDING,
    EVENTS_ENDING,
    FIRST_EVENT_COLUMNS,
    EarlierFiles,
    record_line,
)
from apneaflow.scoring.items import clock_at
from apneaflow.scoring.saved_model import SavedModel
from apneaflow.shared.detections import DetectedEvent
from apneaflow.shared.files import replacing, write_text
from apneaflow.shared.night_score import NightScore, WindowScore
from apneaflow.shared.prepared import Finding, Prepared

PAGE_ENDING = ".html"
OUTPUT_ENDINGS = (PAGE_ENDING, ".windows.csv", ANNOTATIONS_ENDING, EVENTS_ENDING)
SUMMARY_STEM, TREND_STEM = TAKEN_STEMS = ("summary", "trend")  # no night may take them
_EVENT_COLUMNS = (*FIRST_EVENT_COLUMNS, "id", "made_by")


def noting_kept_events(
    folder: Path, stem: str, result: NightScore, inputs: Collection[Path] = ()
) -> NightScore:
    """With a warning, where the usual file of events holds other events than were counted."""
    usual = folder / (stem + EVENTS_ENDING)
    place = EarlierFiles(folder / (stem + PAGE_ENDING), stem, inputs).place_for(EVENTS_ENDING)
    if place == usual or result.events is None or usual.resolve() in map(Path.resolve, inputs):
        return result
    kept = notice(Finding("events_file_kept", {"kept": usual.name, "written": place.name}))
    return replace(result, notices=(*result.notices, kept), warnings=(*result.warnings, kept.text))


def write_night(
    folder: Path,
    stem: str,
    result: NightScore,
    night: Prepared | None,
    model: SavedModel | None,
    inputs: Collection[Path] = (),
    *,
    listed: bool = False,
    pdf: bool = False,
) -> Path | None:
    """Replace what an earlier run left of this night. Gives the page, if the night has one.

    Events that somebody has edited are kept, and so are the `inputs` of this scoring.
    `listed` says that the folder is about to get a summary.
    """
    page, windows = (folder / (stem + ending) for ending in OUTPUT_ENDINGS[:2])
    manifest = model.manifest if model else None
    summary = SUMMARY_STEM + PAGE_ENDING
    back = summary if listed or (folder / summary).is_file() else None
    text = None if result.status == "error" else night_page(result, night, manifest, back)
    earlier, written = EarlierFiles(page, stem, inputs), []
    annotations, events = map(earlier.place_for, (ANNOTATIONS_ENDING, EVENTS_ENDING))
    for path in (*earlier.untouched(), windows, page):
        path.unlink(missing_ok=True)
    if text is None:
        return None
    if result.status == "scored":
        _write_windows(windows, result, night)
        write_annotations(annotations, result, night)
        written.append(annotations)
        if result.events is not None:
            _write_events(events, result.all_events, night)
            written.append(events)
    if pdf:
        from apneaflow.reports.night.pdf import night_pdf

        written.append(earlier.place_for(".pdf"))
        with replacing(written[-1]) as draft:
            draft.write_bytes(night_pdf(result, night, manifest))
    write_text(page, text + record_line(result, written))
    return page


def _clock(night: Prepared | None, time_s: float) -> str | None:
    return clock_at(night.recording, time_s) if night else None


def _write_events(path: Path, events: Sequence[DetectedEvent], night: Prepared | None) -> None:
    rows = (
        (
            *(event.onset_s, event.duration_s, event.kind, _clock(night, event.onset_s)),
            *(event.flow_fall, event.spo2_fall, event.effort, int(event.from_belts)),
            *(event.id, event.made_by),
        )
        for event in events
    )
    write_csv(path, _EVENT_COLUMNS, rows)


def _write_windows(path: Path, result: NightScore, night: Prepared | None) -> None:
    two = len(result.classes) == 2
    columns = ["probability"] if two else [f"probability_{name}" for name in result.classes]
    rows = (
        (
            window.start_s,
            window.duration_s,
            _clock(night, window.start_s),
            predicted_class(result, window),
            *([window.probability] if two else window.probabilities or [None] * len(columns)),
            int(window.masked),
        )
        for window in result.windows
    )
    write_csv(path, ["start_s", "duration_s", "clock", "predicted", *columns, "masked"], rows)


_EDF_YEARS = range(1985, 2085)
_Span = tuple[float, float, str]  # onset, duration, text


def write_annotations(path: Path, result: NightScore, night: Prepared | None) -> None:
    """The header has the recording's start, and nothing of the patient."""
    import edfio

    date = night.recording.start_date if night else None
    start = night.recording.start_time if night else None
    marks = [word for word, on in (("SIMULATED", result.simulated), ("QUICK", result.quick)) if on]
    found = _predicted_runs(result) if result.events is None else _events(result)
    spans = sorted([*found, *_unusable_spans(night)])
    edf = edfio.Edf(
        [],
        recording=edfio.Recording(
            startdate=date if date and date.year in _EDF_YEARS else None,
            equipment_code="apneaflow",
            additional=marks,
        ),
        starttime=start or datetime.time(),
        # edfio refuses an empty list, but takes an iterator that turns out to be empty.
        annotations=(edfio.EdfAnnotation(*span) for span in spans),
    )
    with replacing(path) as draft:
        edf.write(draft)


def _events(result: NightScore) -> Iterator[_Span]:
    """Named as a lab names them, so that they read back as events."""
    for event in result.all_events:
        yield event.onset_s, event.duration_s, KIND_NAMES[event.kind]
    if not result.all_events:
        yield 0, 0, NO_EVENTS


def _predicted_runs(result: NightScore) -> Iterator[_Span]:
    def text(window: WindowScore) -> str | None:
        name = predicted_class(result, window)
        if name is None or (result.target == "apnea" and name == result.classes[0]):
            return None
        return f"Predicted {named(name)}{' (signal unusable)' if window.masked else ''}"

    for label, run in groupby(result.windows, text):
        if label:
            windows = list(run)
            yield windows[0].start_s, len(windows) * windows[0].duration_s, label


def _unusable_spans(night: Prepared | None) -> Iterator[_Span]:
    for fault in night.faults if night else ():
        text = f"Unusable {named(fault.input)}: {fault.kind}"
        yield fault.start_s, fault.end_s - fault.start_s, text
