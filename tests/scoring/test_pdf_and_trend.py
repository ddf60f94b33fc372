"""`score --pdf` and `score --trend`, as a user runs them."""

import datetime
import json

import pytest
from pypdf import PdfReader

import apneaflow
from apneaflow.shared.errors import InputError
from formats.card_writer import EVENING, write_ring, write_session, write_summary
from support import apneaflow_json


def ring(folder, day=0, name=None):
    folder.mkdir(exist_ok=True)
    path, start = folder / f"{name or day}.csv", EVENING + datetime.timedelta(days=day)
    write_ring(path, start, minutes=70, falls=range(100, 4000, 100))
    return path


def trends_in(folder):
    return json.loads((folder / "apneaflow-scores" / "trend.json").read_text())


def test_a_pdf_is_never_stale_and_a_labs_own_is_kept(tmp_path):
    night, out = ring(tmp_path, name="n"), tmp_path / "out"
    result = apneaflow.score(night, out=out, pdf=True)
    assert f"{result.ahi:.1f}" in PdfReader(out / "n.pdf").pages[0].extract_text()
    apneaflow.score(night, out=out)
    assert not (out / "n.pdf").exists()
    (out / "n.pdf").write_text("The lab's own report.")
    apneaflow.score(night, out=out, pdf=True)
    assert (out / "n.pdf").read_text() == "The lab's own report."
    assert (out / "n.apneaflow.pdf").is_file()
    with pytest.raises(InputError, match="needs out"):
        apneaflow.score(night, pdf=True)


def test_a_folder_is_one_persons_and_a_cohort_names_its_subjects(tmp_path, open_page):
    for day, name in ((2, "a"), (0, "trend"), (1, "c")):
        ring(tmp_path / "rings", day, name)
    results = apneaflow_json("score", "rings", "--trend", "--pdf", "--jobs", 1, cwd=tmp_path)
    (trend,) = trends_in(tmp_path)
    assert [night["recording"][-1] for night in trend["nights"]] == ["v", "c", "a"]
    assert trend["off_therapy"]["ahi"] == pytest.approx(results[0]["ahi"], abs=0.1)
    assert len(list(tmp_path.glob("apneaflow-scores/*.pdf"))) == 3
    page = open_page(tmp_path / "apneaflow-scores" / "trend.html")
    page.locator("table a").first.click()
    page.click("text=All nights")
    page.wait_for_url("**/summary.html")

    rows = "recording,subject,signals\nx,ann,rings/a.csv\ny,bo,rings/c.csv\nz,ann,rings/trend.csv\n"
    (tmp_path / "cohort.csv").write_text(rows)
    apneaflow_json("score", "cohort.csv", "--trend", "--jobs", 1, cwd=tmp_path)
    found = {trend["subject"]: trend["off_therapy"]["nights"] for trend in trends_in(tmp_path)}
    assert found == {"ann": 2, "bo": 1}


def test_a_cards_summary_extends_its_trend_and_two_cards_stay_apart(tmp_path):
    for serial, name in enumerate(("one", "two"), 1):
        write_session(tmp_path / "cards" / name, minutes=70, apneas=(600, 1200), serial=serial)
    write_summary(tmp_path / "cards" / "one", [480, 0, 120], [20, 0, 70])
    apneaflow_json("score", "cards", "--trend", "--jobs", 1, cwd=tmp_path)
    one, two = trends_in(tmp_path)
    assert (one["subject"], one["off_therapy"], one["on_therapy"]["nights"]) == ("one", None, 1)
    assert [day["hours_of_use"] for day in one["machine"]["days"][:3]] == [8, 0, 2]
    assert (one["machine"]["ahi"], one["machine"]["days_from_4_hours"]) == (3.0, 1)
    assert len(two["machine"]["days"]) == 1
