"""Subgroups and the label audit, in all that a run writes."""

import pandas as pd
import pytest

from apneaflow.reports.model_card import model_card
from apneaflow.saved.model_folder import read_manifest
from apneaflow.shared.errors import InputError
from apneaflow_flows.cli.training.results import describe, result_of
from page_checks import assert_fits_everywhere
from support import UP_TO_EVALUATE, edit_table, run_stages, snapshot, unmarked_cohort


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    cohort = unmarked_cohort(tmp_path_factory.mktemp("lab"), people=24, hours=1.1)
    columns = {
        "Sex": ["F", "M"] * 11 + ["", "<i>|"],
        "age": range(40, 64),
        "name": [f"Secret {letter}" for letter in "abcdefghijklmnopqrstuvwx"],
        "ward": ["Secret east", "Secret west"] * 12,
    }
    edit_table(cohort, lambda rows: rows.assign(**columns))
    return run_stages(
        tmp_path_factory.mktemp("workspace"),
        "ecg-rhythm",
        steps=(*UP_TO_EVALUATE, "drift-report"),
        cohorts=[cohort],
        model={"trees": 20},
        shared={"evaluate": {"by": ["sex", "age", "name"]}},
    )


def texts(outcome):
    card = model_card(read_manifest(outcome.model), "", outcome.metrics)
    return card, describe(result_of(outcome.context.workspace, "trial"))


def test_a_group_has_the_figures_of_its_nights(outcome):
    groups = {each["group"]: each for each in outcome.metrics["subgroups"]}
    nights = pd.read_csv(outcome.context.reports / "nights.csv").query("by_sex == 'F'")
    windows = outcome.predictions.merge(nights[["recording"]]).dropna(subset="predicted")
    women = groups["F"]
    assert women["people"] == len(nights) == 11
    assert women["accuracy"] == pytest.approx((windows.label == windows.predicted).mean(), abs=1e-5)
    low, high = women["intervals"]["accuracy"]
    assert low < women["accuracy"] < high
    error = (nights.ahi - nights.reference_ahi).abs().mean()
    assert women["ahi"]["mean_absolute_error"] == pytest.approx(error, abs=1e-2)
    low, high = women["ahi"]["intervals"]["mean_absolute_error"]
    assert low < error < high
    assert groups["not given"]["too_small"]
    assert "accuracy" not in groups["not given"]


@pytest.mark.parametrize("name", ["report.html", "quality.html"])
def test_the_pages_fit_a_phone_and_paper_and_the_dark(outcome, open_page, name):
    assert_fits_everywhere(open_page(outcome.context.reports / name))


def test_page_card_and_terminal_show_them(outcome, open_page):
    page = open_page(outcome.context.reports / "report.html").inner_text("body")
    women = next(each for each in outcome.metrics["subgroups"] if each["group"] == "F")
    for text in (page, *texts(outcome)):
        assert f"{women['intervals']['accuracy'][0]:.1%} to" in text
        assert "and over" in text
        assert "too few subjects for metrics" in text
        assert "do not fit: 0" in text
    assert "<i>|" in page
    assert "| sex: &lt;i>\\| | 1 |" in texts(outcome)[0]


def test_no_name_and_no_other_column_is_written(outcome):
    written = snapshot(outcome.context.workspace.root)
    assert outcome.context.reports / "nights.csv" in written
    assert [path for path, content in written.items() if b"Secret" in content] == []
    assert "Secret" not in str([*texts(outcome), outcome.done])


def test_a_missing_column_stops_only_a_cohort_that_could_have_it(tmp_path):
    shared = {"evaluate": {"by": "site"}, "simulation": {"people": 4, "hours": 1.1}}
    own = {"shared": shared, "model": {"trees": 2}, "protocol": {"folds": 2}}
    notes = run_stages(tmp_path, "ecg-rhythm", **own).metrics["notes"]
    assert "No results by 'site': the cohort has no such column." in notes
    cohort = unmarked_cohort(tmp_path / "lab", people=4, hours=1.1)
    with pytest.raises(InputError, match="no further column 'site'"):
        run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort], **own)
