"""Run a user's suite on the table of nights, and say what follows from each expectation."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from apneaflow.formats.table.columns import key_of
from apneaflow.shared.cohort import Night
from apneaflow.shared.errors import InputError, suggest
from apneaflow.validate.checks import Effect, Failure, Outcome
from apneaflow.validate.suite import Row, SuiteRun, blamed_rows, run_suite
from apneaflow.validate.user_suites import FOLDER, UserSuite

if TYPE_CHECKING:
    import pandas as pd
    from great_expectations.core import ExpectationValidationResult as Result

# The cohorts' further columns: by name, then by (cohort, recording).
Further = Mapping[str, Mapping[tuple[str, str], str]]

# With a leading zero, as in 007, it is a code.
_NUMBER = re.compile(r"[-+]?(?:(?:0|[1-9]\d{0,14})(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d\d?)?")

_SUBJECTS = ("column", "column_A", "column_B", "column_list")
_LONGEST = 200


def row_labels(nights: Sequence[Night]) -> list[str]:
    if len({night.cohort for night in nights}) == 1:
        return [night.recording for night in nights]
    return [f"{night.cohort}: {night.recording}" for night in nights]


def night_table(
    nights: Sequence[Night], statistics: Sequence[Row], further: Further
) -> "pd.DataFrame":
    import pandas as pd

    rows = [{**_listed(night), **own} for night, own in zip(nights, statistics, strict=True)]
    table = pd.DataFrame(rows, index=row_labels(nights)).astype({"ahi": float})
    names = {key_of(name): name for name in table}
    merged: dict[str, dict[tuple[str, str], str]] = {}
    for name, cells in further.items():  # one cohort's Age is another's age
        merged.setdefault(names.setdefault(key_of(name), name), {}).update(cells)
    for name, cells in merged.items():
        texts = [cells.get((night.cohort, night.recording)) for night in nights]
        is_numeric = all(text is None or number_in(text) is not None for text in texts)
        table[name] = [text and number_in(text) for text in texts] if is_numeric else texts
    return table


def number_in(cell: str) -> float | None:
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
    if not _NUMBER.fullmatch(cell):
        return None
    return int(cell) if cell.lstrip("+-").isdigit() else float(cell.replace(",", "."))


def _listed(night: Night) -> dict[str, Any]:
    files = {name: getattr(night, name) for name in ("signals", "beats", "events", "stages")}
    return {
        "cohort": night.cohort,
        "recording": night.recording,
        "subject": night.subject,
        **{name: path and path.name for name, path in files.items()},
        "start_time": night.start_time and night.start_time.isoformat(),
        "ahi": night.ahi,
        "split": night.split,
        "simulated": night.simulated,
    }


def run_user_suite(
    user: UserSuite, table: "pd.DataFrame", rows: list[int], further: Collection[str]
) -> tuple[SuiteRun, list[Outcome]]:
    """On these rows of the table of nights."""
    seen = _spelt_as_in(user, table.iloc[rows])
    private = {key_of(name) for name in further}
    try:
        run = run_suite(user.suite, seen, [name for name in seen if key_of(name) in private])
    except Exception as error:  # an expectation may raise anything
        raise InputError(f"{FOLDER}/{user.file} cannot be run: {error}") from error
    return run, [_outcome(user.file, result, seen, rows) for result in run.result.results]


def _spelt_as_in(user: UserSuite, table: "pd.DataFrame") -> "pd.DataFrame":
    """As elsewhere, a column's name may differ in case and punctuation."""
    named = [
        name
        for each in user.suite.expectation_configurations
        for name in _all_columns(each.to_json_dict()["kwargs"])
    ]
    own = {key_of(name): name for name in table}
    meant = {name: own[key_of(name)] for name in named if key_of(name) in own and name not in table}
    respelt = table.assign(**{name: table[column] for name, column in meant.items()})
    return respelt.drop(columns=[*{*meant.values()} - {*named}])


def _columns(kwargs: dict[str, Any]) -> list[str]:
    values = [kwargs.get(key) for key in _SUBJECTS]
    flat = [each for value in values for each in (value if isinstance(value, list) else [value])]
    return [name for name in flat if isinstance(name, str)]


def _all_columns(kwargs: dict[str, Any]) -> Iterator[str]:
    yield from _columns(kwargs)
    conditions = [kwargs.get("row_condition")]
    for condition in conditions:
        if isinstance(condition, dict):
            conditions += condition.get("conditions", [])
            if "column" in condition:
                yield condition["column"]["name"]


def _outcome(file: str, result: "Result", table: "pd.DataFrame", rows: list[int]) -> Outcome:
    config = result.expectation_config.to_json_dict()
    expects = config.get("description") or _in_words(config["type"], config["kwargs"])
    columns = _columns(config["kwargs"])
    effect: Effect = "set aside" if "element_count" in result.result else "stop"
    failures = []
    if obstacle := _obstacle(result, config["kwargs"], table):
        effect = "stop"
        failures = [Failure(None, f"{file} could not check '{expects}': {obstacle}")]
    elif blamed := blamed_rows(result, table):
        effect = "set aside"
        for row in blamed:
            cells = ", ".join(f"{name} is {_shown(table[name].iloc[row])}" for name in columns)
            failures.append(Failure(rows[row], f"{cells}, which {file} does not expect"))
    elif not result.success:
        effect = "stop"
        failures = [Failure(None, f"{file} expects '{expects}'{_observed(result.result)}")]
    notes = config.get("notes") or f"Mend the cohort, or change {FOLDER}/{file}."
    return Outcome(
        expects,
        "warn" if config["severity"] == "warning" else effect,
        notes if isinstance(notes, str) else " ".join(notes),
        tuple(failures),
        file,
    )


def _obstacle(result: "Result", kwargs: dict[str, Any], table: "pd.DataFrame") -> str | None:
    """Why the expectation could not be evaluated."""
    columns, info = _columns(kwargs), result.exception_info or {}
    raised = [info] if "raised_exception" in info else info.values()
    messages = [each["exception_message"] for each in raised if each["raised_exception"]]
    if not messages:
        skips_missing = result.success and "missing_count" in result.result
        empty = [name for name in columns if skips_missing and table[name].isna().all()]
        return f"the column '{empty[0]}' is empty" if empty else None
    for name in _all_columns(kwargs):
        if name not in table:
            return f"there is no column '{name}'. {suggest(name, table.columns)}"
    for name in columns:
        cells = table[name].dropna()
        words = [row for row, cell in cells.items() if number_in(str(cell)) is None]
        if 0 < len(words) < len(cells):
            return f"the column '{name}' is text, as {words[0]} has '{cells[words[0]]}' there"
    return str(messages[0])


def _in_words(kind: str, kwargs: dict[str, Any]) -> str:
    """As in "age: values to be between (min_value 18, max_value 100)"."""
    words = kind.removeprefix("expect_").removeprefix("column_").replace("_", " ")
    settings = ", ".join(
        "in some rows" if key == "row_condition" else f"{key} {_shown(value)}"
        for key, value in kwargs.items()
        if key not in (*_SUBJECTS, "batch_id", "condition_parser")
    )
    subject = ", ".join(_columns(kwargs))
    return (f"{subject}: " if subject else "") + words + (f" ({settings})" if settings else "")


def _observed(result: dict[str, Any]) -> str:
    found = result.get("observed_value")
    if found is None:
        found = result.get("partial_unexpected_list") or None
    return "" if found is None else f", and finds {_shown(found)}"


def _shown(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or value != value:
        return "missing"
    if isinstance(value, float):
        return f"{value:.6g}"
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."
