"""Run a Great Expectations suite on a table."""

import threading
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from apneaflow.validate.checks import Check

if TYPE_CHECKING:
    import pandas as pd
    from great_expectations import ExpectationSuite
    from great_expectations.core import (
        ExpectationSuiteValidationResult,
        ExpectationValidationResult,
    )
    from great_expectations.data_context import AbstractDataContext

Row = Mapping[str, float]

_COUNTS = (
    *("element_count", "missing_count", "missing_percent"),
    *("unexpected_count", "unexpected_percent", "unexpected_percent_total"),
)

_TURN = threading.RLock()


@dataclass(frozen=True)
class SuiteRun:
    suite: "ExpectationSuite"
    result: "ExpectationSuiteValidationResult"  # in the order of the suite's expectations


def make_suite(
    name: str, expectations: Sequence[Mapping[str, Any]], **more: Any
) -> "ExpectationSuite":
    import great_expectations as gx
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    # Built one by one, as a suite drops an expectation of unknown type with only a log line.
    built = [ExpectationConfiguration(**each).to_domain_obj() for each in expectations]
    suite = gx.ExpectationSuite(name=name, expectations=built, **more)
    for position, expectation in enumerate(suite.expectations):
        expectation.id = str(uuid.UUID(int=position + 1))
    return suite


def run_suite(
    suite: "ExpectationSuite", table: "pd.DataFrame", private: Collection[str] = ()
) -> SuiteRun:
    """The result of an expectation that is met holds no value of the `private` columns."""
    from great_expectations.data_context import EphemeralDataContext
    from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    context = EphemeralDataContext(config)
    with as_current(context):
        asset = context.data_sources.add_pandas("cohort").add_dataframe_asset("nights")
        batch = asset.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": table})
        result = batch.validate(
            suite,
            result_format={"result_format": "COMPLETE"},  # only this one lists every failing row
            expectation_parameters=suite.suite_parameters,
        )
    result.results.sort(key=lambda each: each.expectation_config.id)
    for each in result.results:
        column = each.expectation_config.kwargs.get("column")
        if each.success and (column is None or column in private):
            each.result = {key: each.result[key] for key in _COUNTS if key in each.result}
    return SuiteRun(suite, result)


def blamed_rows(result: "ExpectationValidationResult", table: "pd.DataFrame") -> list[int]:
    """Positions in the table. None are to blame for an expectation that `mostly` lets pass."""
    labels = [] if result.success else result.result.get("unexpected_index_list") or []
    return [table.index.get_loc(label) for label in labels]


def run_checks(
    name: str, rows: Mapping[str, Row], checks: Sequence[Check]
) -> tuple[SuiteRun, dict[Check, list[int]]]:
    """With the rows that fail each check, worst first. A row without a value is not judged."""
    import pandas as pd

    table = pd.DataFrame([*rows.values()], index=[*rows], dtype=float)
    applicable = [check for check in checks if check.column in table]
    run = run_suite(make_suite(name, [*map(_expectation, applicable)]), table)
    return run, {
        check: sorted(
            blamed_rows(result, table),
            key=table[check.column].tolist().__getitem__,
            reverse=check.minimum is None,
        )
        for check, result in zip(applicable, run.result.results, strict=True)
    }


def _expectation(check: Check) -> dict[str, Any]:
    return {
        "type": "expect_column_values_to_be_between",
        "kwargs": {"column": check.column, "min_value": check.minimum, "max_value": check.maximum},
        "severity": "warning" if check.effect == "warn" else "critical",
        "description": check.expects,
        "notes": check.advice,
    }


@contextmanager
def as_current(context: "AbstractDataContext") -> Iterator[None]:
    """Great Expectations needs a global context, which may be a notebook's: borrow the place."""
    from great_expectations.data_context import project_manager, set_context
    from great_expectations.exceptions import DataContextRequiredError

    with _TURN:
        try:
            callers = project_manager.get_current_project()
        except DataContextRequiredError:
            callers = None
        set_context(context)
        try:
            yield
        finally:
            set_context(callers)
