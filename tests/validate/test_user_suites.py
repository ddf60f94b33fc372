import json
import shutil

import pytest

from apneaflow.formats.options import ReadOptions
from apneaflow.pipeline.versions.fingerprints import changed_fingerprints, write_fingerprints
from apneaflow.quality.params import QualityParams
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.workers import LocalWorkers
from apneaflow.shared.workspace import Workspace
from apneaflow.validate.file_check import check_cohort
from apneaflow.validate.history import build_data_docs
from apneaflow.validate.inspection import Inspection
from apneaflow.validate.params import ValidateParams
from apneaflow.validate.user_suites import read_suites
from apneaflow.validate.validation import validate_cohort
from support import edit_table, run_stages, simulated_cohort, snapshot

COLUMNS = {
    "Age": ["44", "7", "61,5", "", "58", "39"],
    "sex": ["f", "m", "m", "f", "f", "m"],
    "site": ["01", "01", "02", "02", "02", "02"],
    "weight": ["70", "heavy", "80", "81", "82", "83"],
    "name": [f"Private{letter}" for letter in "ABCDEF"],
    "income": ["987654"] * 6,
    "blank": [""] * 6,
}
MEN = {"type": "comparison", "column": {"name": "Sex"}, "operator": "==", "parameter": "m"}


def expect(kind, severity="critical", **kwargs):
    return {"type": f"expect_{kind}", "kwargs": kwargs, "severity": severity}


def between(column, **kwargs):
    return expect("column_values_to_be_between", column=column, **kwargs)


ADULTS = between("age", min_value=18)


def write_suite(root, *expectations, **more):
    path = root / "data" / "expectations" / "ours.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"name": "ours", "expectations": expectations, **more}))
    return path


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    cohort = simulated_cohort(tmp_path_factory.mktemp("nights") / "lab", people=6, hours=1)
    edit_table(cohort, lambda rows: rows.assign(**COLUMNS))
    return cohort


@pytest.fixture
def cohort(tmp_path, original):
    return shutil.copytree(original.parent, tmp_path / "lab") / "cohort.csv"


def checked(root, cohort):
    settings = ReadOptions(), QualityParams(), ValidateParams(), LocalWorkers(1)
    return check_cohort(cohort, *settings, read_suites(Workspace(root)))[1]


def validated(root, cohort, **more):
    return run_stages(root, "ecg-rhythm", cohorts=[cohort], steps=["acquire", "validate"], **more)


def test_a_suite_that_bounds_age_sets_a_night_aside(tmp_path, cohort, open_page):
    write_suite(tmp_path, ADULTS)
    outcome = run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort])
    reason = "age is 7, which ours.json does not expect"
    assert outcome.done["validate"].warnings == [f"sim002-1 is excluded: {reason}"]
    assert (outcome.metrics["nights"], outcome.metrics["nights_set_aside"]) == (5, 1)
    assert "sim002-1" not in set(outcome.predictions.recording)
    page = open_page(outcome.context.reports / "quality.html")
    assert f"Excluded: {reason}" in page.inner_text("main")


# An expectation, its effect, and the nights that fail it or else words of the cohort's failure.
CASES = [
    (between("age", max_value=61.2), "set aside", [2]),
    (between("age", min_value=18, severity="warning"), "warn", [1]),
    (between("age", min_value=18, severity="info"), "set aside", [1]),
    (between("age", min_value=18, mostly=0.8), "set aside", []),
    (between("age", min_value=40, mostly=0.8), "set aside", [1, 5]),
    (between("age", min_value=50, row_condition=MEN), "set aside", [1, 5]),
    (between("age", min_value=18, result_format="BOOLEAN_ONLY"), "set aside", [1]),
    (between("age", min_value={"$PARAMETER": "youngest"}), "set aside", [1]),
    (between("usable_hours", min_value=0.5), "set aside", []),
    (between("ahi", max_value=250), "set aside", []),
    (expect("column_values_to_not_be_null", column="age"), "set aside", [3]),
    (expect("column_values_to_be_in_set", column="site", value_set=["02"]), "set aside", [0, 1]),
    (expect("column_values_to_not_match_regex", column="subject", regex="6$"), "set aside", [5]),
    (expect("compound_columns_to_be_unique", column_list=["sex", "site"]),
     "set aside", [2, 3, 4, 5]),
    (expect("column_pair_values_a_to_be_greater_than_b", column_A="income", column_B="readable"),
     "set aside", []),
    (expect("column_pair_values_to_be_equal", column_A="sex", column_B="site"),
     "set aside", [*range(6)]),
    (expect("column_mean_to_be_between", column="age", min_value=50), "stop", "finds 41.9"),
    (expect("column_mean_to_be_between", "warning", column="age", min_value=50), "warn", "41.9"),
    (expect("column_distinct_values_to_be_in_set", column="sex", value_set=["f"]), "stop", '"m"'),
    (expect("table_row_count_to_be_between", min_value=10), "stop", "finds 6"),
    (expect("table_row_count_to_equal", value=6), "stop", []),
    (expect("column_to_exist", column="bmi"), "stop", "bmi: to exist"),
    (between("ages", min_value=18), "stop", "no column 'ages'. Did you mean 'age'?"),
    (between("ages", min_value=18, catch_exceptions=False, severity="warning"),
     "warn", "no column"),
    (between("age", min_value=1, row_condition=MEN | {"column": {"name": "x"}}),
     "stop", "column 'x'"),
    (between("weight", min_value=30), "stop", "is text, as sim002-1 has 'heavy'"),
    (between("sex", min_value=1), "stop", "could not check"),
    (between("blank", min_value=1), "stop", "'blank' is empty"),
    ({"type": "unexpected_rows_expectation", "kwargs": {"unexpected_rows_query": "from {batch}"}},
     "stop", "could not check"),
]  # fmt: skip


def test_every_kind_of_expectation_has_its_effect(tmp_path, original):
    write_suite(tmp_path, *(case[0] for case in CASES), suite_parameters={"youngest": 18})
    outcomes = [each for each in checked(tmp_path, original).outcomes if each.suite]
    for outcome, (expectation, effect, failing) in zip(outcomes, CASES, strict=True):
        assert outcome.effect == effect, (expectation, outcome)
        if isinstance(failing, str):
            (failure,) = outcome.failures
            assert failure.night is None and failing in failure.found, expectation
        else:
            assert [failure.night for failure in outcome.failures] == failing, expectation


def test_every_failing_night_of_many_is_found_and_a_suite_can_name_its_cohorts(tmp_path):
    nights = [Night(cohort, str(n), str(n)) for cohort in ("a", "b") for n in range(300)]
    ages = {"age": {(night.cohort, night.recording): "7" for night in nights}}

    def validation(cohorts):
        write_suite(tmp_path, ADULTS, meta={"cohorts": cohorts})
        suites, inspected = read_suites(Workspace(tmp_path)), [Inspection(error="x")] * 600
        return validate_cohort(nights, inspected, ValidateParams(), suites=suites, further=ages)

    (outcome,) = [each for each in validation(["b"]).outcomes if each.suite]
    assert [failure.night for failure in outcome.failures] == [*range(300, 600)]
    assert validation(["c"]).warnings == ("ours.json was not run: it is for c only.",)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"expectations": [', "line 1"),
        ("[]", 'a list named "expectations"'),
        ([expect("column_values_to_be_betwen", column="age")], "Did you mean"),
        ([between("age", minimum=18)], "minimum"),
        ([between("age")], "min_value"),
        ([between("age", min_value=18, severity="grave")], "grave"),
        ([{"expectation_type": "expect_column_to_exist", "kwargs": {}}], "as in version 1"),
    ],
)
def test_a_broken_suite_is_an_error_that_names_it(tmp_path, original, content, cause):
    text = content if isinstance(content, str) else json.dumps({"expectations": content})
    write_suite(tmp_path).write_text(text)
    with pytest.raises(InputError, match=rf"data/expectations/ours\.json .*{cause}"):
        checked(tmp_path, original)


def test_each_result_is_saved_for_great_expectations_and_its_global_context_stays(tmp_path, cohort):
    import great_expectations as gx
    from great_expectations.data_context import project_manager

    callers = gx.get_context(mode="ephemeral")
    suite = callers.suites.add(gx.ExpectationSuite(name="ours"))
    suite.add_expectation(gx.expectations.ExpectColumnMeanToBeBetween(column="age", max_value=9))
    write_suite(tmp_path).write_text(json.dumps(suite.to_json_dict()), encoding="utf-8-sig")
    with pytest.raises(RefusedError, match=r"ours\.json expects 'age: mean .* finds 41\.9"):
        validated(tmp_path, cohort)
    write_suite(tmp_path, ADULTS | {"severity": "warning"})
    assert "sim002-1: age is 7" in validated(tmp_path, cohort).done["validate"].warnings[0]
    assert not any((tmp_path / "reports" / "gx").rglob("*.html"))
    build_data_docs(tmp_path / "reports")
    assert project_manager.get_current_project() is callers
    assert [each.name for each in callers.suites.all()] == ["ours"]

    project = gx.get_context(project_root_dir=tmp_path / "reports")
    names = {"trial.apneaflow-nights", "trial.apneaflow-cohort", "trial.ours"}
    assert {each.name for each in project.suites.all()} == names
    assert len(project.suites.get("trial.apneaflow-nights").expectations) > 10
    store = project.validation_results_store
    results = [store.get(key) for key in store.list_keys()]
    assert [each.success for each in results if each.suite_name == "trial.ours"] == [False, False]
    assert len(results) == 6


def test_only_a_failed_expectations_values_reach_an_output(tmp_path, cohort):
    whole_rows = {"result_format": "COMPLETE", "include_unexpected_rows": True}
    write_suite(
        tmp_path,
        between("age", min_value=18, result_format=whole_rows),
        between("absent", min_value=1, severity="warning"),
        expect("table_column_count_to_be_between", min_value=1),
        expect("column_max_to_be_between", column="income", min_value=0),
        expect("column_values_to_match_regex", column="name", regex="[A-E]$", mostly=0.5),
        expect("column_unique_value_count_to_be_between", column="name", min_value=1),
    )
    validated(tmp_path, cohort)
    build_data_docs(tmp_path / "reports")
    written = snapshot(tmp_path / "reports") | snapshot(tmp_path / "data")
    text = b"".join(data for path, data in written.items() if "static" not in path.parts)
    assert b"age is 7" in text
    assert not any(value in text for value in (b"Private", b"987654", b"61.5", b"heavy"))


def test_the_outputs_repeat_and_no_night_is_read_again(tmp_path, cohort):
    validated(tmp_path, cohort)
    write_suite(tmp_path, ADULTS, between("ages", min_value=1, severity="warning"))
    first = validated(tmp_path, cohort)
    assert "1 excluded (0 read)" in first.done["validate"].summary
    before = snapshot(first.context.work) | snapshot(first.context.reports)
    validated(tmp_path, cohort)
    assert snapshot(first.context.work) | snapshot(first.context.reports) == before


def test_a_cell_makes_stale_only_the_stages_that_see_its_column(tmp_path, cohort):
    shared = {"evaluate": {"by": ["AGE"]}}
    context = run_stages(tmp_path, "ecg-rhythm", cohorts=[cohort], steps=[], shared=shared).context

    def stale(**columns):
        edit_table(cohort, lambda rows: rows.assign(**columns))
        changed = changed_fingerprints(context.workspace, context.experiment)
        write_fingerprints(changed)
        return {path.stem for path in changed} - {"acquire"}

    assert stale(sex="f") == set()
    assert stale(Age="50") == {"evaluate"}
    suite = write_suite(tmp_path, ADULTS)
    assert stale() == {"validate"}
    assert stale(sex="m") == {"validate"}
    write_suite(tmp_path, between("age", min_value=21))
    assert stale() == {"validate"}
    suite.unlink()
    assert stale() == {"validate"}
