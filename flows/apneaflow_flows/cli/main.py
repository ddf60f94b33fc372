"""The entry point, and the one place where errors become messages and exit statuses."""

import atexit
import gc
import logging
import os
import sys
import warnings
from typing import Annotated

import typer

from apneaflow.shared.errors import ApneaflowError
from apneaflow_flows.cli.nights import assess, calibrate, check, score
from apneaflow_flows.cli.releases import drift, release, retrain, review
from apneaflow_flows.cli.serving import serve, shadow
from apneaflow_flows.cli.training import compare, explain, init, run, tune

_INTERRUPTED = 130

app = typer.Typer(
    help="Train, evaluate and release sleep-apnea models, and score a night. "
    "Research and screening software, not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    *(score.score, check.check, init.init, run.run, compare.compare, tune.tune, explain.explain),
    *(assess.assess, calibrate.calibrate),
    *(release.release, release.models, release.rollback, drift.drift),
    *(retrain.retrain, retrain.schedule, review.review),
    *(serve.serve, shadow.shadow),
):
    app.command()(command)
app.command(hidden=True)(run.stage)


def _show_version(asked: bool) -> None:
    if asked:
        from apneaflow.shared.installed import own_version

        print(own_version())
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[
        bool, typer.Option("--debug", help="Show tracebacks and the libraries' warnings.")
    ] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """`main` has taken --debug already, from wherever it stood."""


def main() -> None:
    # Collecting the libraries' objects at the exit took a fifth of the time to score a night.
    atexit.register(gc.freeze)
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    debug = len(arguments) < len(sys.argv[1:])
    if not debug:
        _silence_libraries()
    if arguments[:1] == ["score"]:  # it multiplies no large matrices, and threads are slow to start
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        gc.set_threshold(20_000)  # the imports' objects are no garbage
    try:
        app(arguments, prog_name="apneaflow")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception as error:
        if debug:
            raise
        from apneaflow_flows.cli.output import print_json, say

        message = _describe(error)
        say(f"Error: {message}")
        if "--json" in arguments:
            print_json({"error": message})
        sys.exit(error.exit_status if isinstance(error, ApneaflowError) else 2)


def _silence_libraries() -> None:
    warnings.simplefilter("ignore")
    os.environ["PYTHONWARNINGS"] = "ignore"  # for the worker processes
    logging.lastResort = logging.NullHandler()


def _describe(error: Exception) -> str:
    import sqlite3

    from apneaflow.shared.installed import missing_install

    if isinstance(error, ApneaflowError):
        return str(error)
    if advice := missing_install(error):
        return advice
    if isinstance(error, OSError) and error.strerror:
        return ": ".join(str(part) for part in (error.filename, error.strerror) if part)
    if isinstance(error, sqlite3.OperationalError):
        return f"DVC cannot use its database: {error}. Is the disk full or read-only?"
    return f"{type(error).__name__}: {error}\nThis was not expected: --debug shows where it arose."
