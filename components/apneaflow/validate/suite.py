"""Run checks as a Great Expectations suite."""

from collections.abc import Mapping, Sequence

from apneaflow.validate.checks import Check

Row = Mapping[str, float]


def failing_rows(rows: Sequence[Row], checks: Sequence[Check]) -> dict[Check, list[int]]:
    """The rows that fail each check, worst first. A row without its figure is not judged."""
    import great_expectations as gx
    import pandas as pd
    from great_expectations.data_context.types.base import ProgressBarsConfig

    table = pd.DataFrame(rows, dtype=float)
    applicable = {check.column: check for check in checks if check.column in table}
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("cohort").add_dataframe_asset("figures")
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": table})
    expectations = [
        gx.expectations.ExpectColumnValuesToBeBetween(
            column=check.column, min_value=check.minimum, max_value=check.maximum
        )
        for check in applicable.values()
    ]
    suite = gx.ExpectationSuite(name="quality", expectations=expectations)
    # Only this format lists every failing row.
    results = batch.validate(suite, result_format={"result_format": "COMPLETE"}).results
    failing = {
        result.expectation_config.kwargs["column"]: result.result["unexpected_index_list"]
        for result in results
    }
    return {
        check: _worst_first(rows, check, [int(row) for row in failing[column]])
        for column, check in applicable.items()
    }


def _worst_first(rows: Sequence[Row], check: Check, failing: list[int]) -> list[int]:
    return sorted(failing, key=lambda row: rows[row][check.column], reverse=check.minimum is None)
