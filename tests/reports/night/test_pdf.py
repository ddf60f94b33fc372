import datetime
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pypdf import PdfReader

from apneaflow.reports.night.packing import pack, unpack
from apneaflow.reports.night.pdf import night_pdf
from apneaflow.scoring.saved_model import find_model
from apneaflow.shared.night_score import NightScore
from scored_nights import (
    STAGES,
    prepared,
    result_with_ahi,
    result_without_ahi,
    sleep_study,
    windows,
)

A4_WIDTH, LETTER_HEIGHT = 595.3, 792


def pages_of(result, night=None, **signature):
    pdf = night_pdf(result, night, find_model("breathing").manifest, **signature)
    pages = PdfReader(io.BytesIO(pdf)).pages
    assert all(p.mediabox.width <= A4_WIDTH and p.mediabox.height <= LETTER_HEIGHT for p in pages)
    return [" ".join(page.extract_text().split()) for page in pages]


def test_a_study_has_its_answer_overview_and_tables():
    text = " ".join(pages_of(*sleep_study()))
    assert "AHI 4.0 events per hour" in text
    assert "Obstructive apnea 2 1.3 25 s 30 s" in text
    assert all(part in text for part in ("Given sleep stages", "SpO2 (%)", "00:30", "adults only"))
    assert "Automatic scoring" in text


def test_a_signed_report_says_who_and_when():
    at = datetime.datetime(2026, 3, 4, 9, 5, tzinfo=datetime.UTC)
    first = pages_of(*sleep_study(), signed_by="Zoë <b>", signed_at=at, comment="A & B")[0]
    assert "Scored and signed by Zoë <b> on 2026-03-04 at 09:05 UTC. Comment: A & B" in first
    assert "Automatic" not in first


def test_a_persons_unsigned_events_are_not_called_automatic():
    first = pages_of(*sleep_study(events_by="person", events_file="lab.csv"))[0]
    assert "a scorer's, from lab.csv" in first
    assert "Not signed" in first
    assert "Automatic" not in first


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Иванов Νύχτα", "Иванов Νύχτα"),
        ("患者01", "(HuanZhe01)"),
        ("לילה", "lylh"),
        ("a\udcff<i>\n" + "x" * 200, "a<i>"),
    ],
    ids=["cyrillic", "chinese", "hebrew", "odd"],
)
def test_much_text_keeps_to_two_pages_with_the_name_on_each(name, shown):
    warnings = tuple(f"Warning {i} " + "goes on and on " * 20 for i in range(20))
    pages = pages_of(*sleep_study(recording=name, warnings=warnings), comment="word " * 5000)
    assert len(pages) == 2
    assert all(shown in page for page in pages)
    assert all(part in " ".join(pages) for part in ("Warning 19", "does not rule out"))


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (result_with_ahi(simulated=True), "SIMULATED"),
        (result_without_ahi(), "flagged as apnea"),
        (
            result_without_ahi(target="stage", classes=STAGES, windows=windows([(0, 0, 0, 1)] * 7)),
            "Predicted time",
        ),
        (NightScore(recording="n", status="unscorable", reason="All hum."), "Not scored. All hum."),
    ],
)
def test_every_kind_of_answer_has_a_report(result, words):
    assert words in pages_of(result, prepared(beats_s=np.arange(420.0)))[0]
    assert words in pages_of(result)[0]


def test_the_overview_reads_what_the_page_reads():
    values = [97.5, np.nan, -3.0, np.nan, 88.0]
    np.testing.assert_allclose(unpack(pack(values, 0.1)), values)


def test_it_needs_no_plotting_library():
    program = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from apneaflow.reports.night.pdf import night_pdf\n"
        "from scored_nights import sleep_study\n"
        "assert night_pdf(*sleep_study(), None).startswith(b'%PDF')"
    )
    subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parents[2], check=True)
