"""A Great Expectations project that keeps the suites and each run's results.

Its ids and times differ from run to run, so it is no stage's output.
"""

import copy
import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from apneaflow.shared.errors import InputError
from apneaflow.validate.suite import SuiteRun, as_current

if TYPE_CHECKING:
    from great_expectations.data_context import FileDataContext

_FOLDER = "gx"


def save_runs(reports: Path, title: str, runs: Sequence[SuiteRun]) -> None:
    import great_expectations as gx
    from great_expectations.data_context.types import resource_identifiers as keys

    title = _as_file_name(title)
    run_id = gx.RunIdentifier(run_name=title, run_time=datetime.datetime.now(datetime.UTC))
    with _opened(reports) as project:
        for run in runs:
            suite, result = copy.copy(run.suite), copy.copy(run.result)
            # Our suites differ with the experiment's inputs.
            suite.name = result.suite_name = f"{title}.{_as_file_name(suite.name)}"
            key = keys.ExpectationSuiteIdentifier(suite.name)
            project.expectations_store.set(key, suite)
            result.meta = {
                "great_expectations_version": gx.__version__,
                "expectation_suite_name": suite.name,
                "run_id": run_id,
                "batch_spec": {"data_asset_name": title},
                "active_batch_definition": {"data_asset_name": title},
            }
            project.validation_results_store.set(
                keys.ValidationResultIdentifier(key, run_id, "nights"), result
            )


def build_data_docs(reports: Path) -> Path:
    """Returns their first page."""
    with _opened(reports) as project:
        project.build_data_docs()
    return Path(project.root_directory, "uncommitted", "data_docs", "local_site", "index.html")


@contextmanager
def _opened(reports: Path) -> Iterator["FileDataContext"]:
    from great_expectations.data_context import FileDataContext

    folder = (reports / _FOLDER).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        project = FileDataContext(context_root_dir=folder)
    except OSError:
        raise
    except Exception as error:  # YAML's errors, and those of several layers of the library
        raise InputError(
            f"{folder} cannot be opened as a Great Expectations project: {error}\n"
            "Move it away: it holds only past results."
        ) from error
    with as_current(project):
        yield project


def _as_file_name(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name)
