from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from apneaflow.reports.wording import term
from apneaflow.shared.errors import counted
from apneaflow_flows.cli.options import AsJson, Channels, Jobs, Reading, read_options
from apneaflow_flows.cli.output import print_json, short_path, show, warn

if TYPE_CHECKING:
    from apneaflow.validate.validation import Validation

_MOST_LISTED = 5


def check(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recording, a label file or a cohort.csv.")
    ],
    more: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="The other files of a night that is in several."),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read these events with the recording.")
    ] = None,
    stages: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read these stages with the recording.")
    ] = None,
    channel: Channels = None,
    read: Reading = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where a cohort's quality report goes.")
    ] = Path("reports"),
    data_docs: Annotated[
        bool,
        typer.Option(
            "--data-docs", help="Also build a cohort's Data Docs. They load scripts from CDNs."
        ),
    ] = False,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Say what is read in a file, and what is wrong with it."""
    from apneaflow.formats.identify import holds_only_labels, is_cohort_file
    from apneaflow.pipeline.params_file import shared_params
    from apneaflow.reports.quality import quality_page
    from apneaflow.shared.errors import InputError
    from apneaflow.shared.files import write_text
    from apneaflow.shared.workers import local_workers
    from apneaflow.shared.workspace import Workspace
    from apneaflow.validate.file_check import check_cohort, check_labels, check_recording
    from apneaflow.validate.history import build_data_docs, save_runs
    from apneaflow.validate.user_suites import read_suites

    workspace = Workspace.find(Path.cwd())
    options, params = read_options(channel, read), shared_params(workspace)
    file = _in_mirror_if_absent(file)
    if not more and is_cohort_file(file, options):
        name, validation, problems = check_cohort(
            file,
            options,
            params.quality,
            params.validation,
            local_workers(jobs),
            read_suites(workspace),
            partial(save_runs, out) if data_docs else None,
        )
        page = (out / f"{name}-quality.html").absolute()
        write_text(page, quality_page(name, validation, problems))
        found = _cohort_json(name, validation, problems, page)
        found["data_docs"] = str(build_data_docs(out)) if data_docs else None
    elif data_docs:
        raise InputError(f"--data-docs needs a cohort file, and {file} is not one.")
    elif not more and holds_only_labels(file, options):
        found = check_labels(file, options)
    else:
        night = [file, *more] if more else file
        found = check_recording(night, options, params.quality, events=events, stages=stages)
    if as_json:
        print_json(found)
    else:
        lines = _cohort_lines(found) if found["kind"] == "cohort" else _file_lines(found)
        show("\n  ".join([f"{file}: {found['kind']}", *lines]))
    warn(found["warnings"])
    raise typer.Exit(0 if found.get("passed", True) else 1)


def _in_mirror_if_absent(file: Path) -> Path:
    from apneaflow.acquire.sources import Sources

    if (file / "cohort.csv").is_file():
        return file / "cohort.csv"
    mirror = None if file.exists() else Sources(store=Path()).mirror_folder
    return mirror / file if mirror and (mirror / file).is_file() else file


def _cohort_json(
    name: str, validation: "Validation", problems: list[str], page: Path
) -> dict[str, Any]:
    set_aside = validation.set_aside
    return {
        "kind": "cohort",
        "cohort": name,
        "passed": not (problems or validation.refusals),
        "problems": problems + validation.refusals,
        "nights": [
            {key: getattr(night, key) for key in _NIGHT_FIELDS}
            | {"set_aside": set_aside.get(index)}
            for index, night in enumerate(validation.nights)
        ],
        "expectations": [
            {
                "expects": outcome.expects,
                "effect": outcome.effect,
                "failures": [validation.describe(failure) for failure in outcome.failures],
                "advice": outcome.advice,
                "suite": outcome.suite,
            }
            for outcome in validation.outcomes
        ],
        "warnings": list(validation.warnings),
        "report": str(page),
    }


_NIGHT_FIELDS = (
    *("recording", "subject", "duration_s", "usable_hours", "inputs"),
    *("apnea_minutes", "normal_minutes", "warnings"),
)


def _cohort_lines(found: dict[str, Any]) -> Iterator[str]:
    nights = found["nights"]
    subjects = counted(len({night["subject"] for night in nights}), "subject")
    excluded = sum(night["set_aside"] is not None for night in nights)
    yield f"{counted(len(nights), 'night')} of {subjects}, {excluded} excluded"
    for expectation in found["expectations"]:
        if failures := expectation["failures"]:
            yield f"{term(expectation['effect'])}: not met: {expectation['expects']}"
            yield from (f"    {failure}" for failure in failures[:_MOST_LISTED])
            if len(failures) > _MOST_LISTED:
                yield f"    and {len(failures) - _MOST_LISTED} more"
    yield from (f"problem: {problem}" for problem in found["problems"])
    yield "The cohort passes." if found["passed"] else "The cohort fails."
    yield f"Report: {short_path(Path(found['report']))}"
    if found["data_docs"]:
        yield f"Data Docs: {short_path(Path(found['data_docs']))}"


def _file_lines(found: dict[str, Any]) -> Iterator[str]:
    start = f" from {found['start_time']}" if found.get("start_time") else ""
    yield f"{_seconds(found['duration_s'])} ({found['duration_s'] / 3600:.1f} h){start}"
    if gaps := found["gaps"]:
        listed = ", ".join(f"{start:,.0f}-{end:,.0f} s" for start, end in gaps[:_MOST_LISTED])
        more = ", ..." if len(gaps) > _MOST_LISTED else ""
        yield f"{_seconds(found['signal_s'])} of signal; {len(gaps)} gaps: {listed}{more}"
    for channel in found["channels"]:
        role = (channel["role"] or "no role") + (", taken" if channel["taken"] else "")
        line = "channel {label:<16} {rate_hz:>6g} Hz  {unit:<6} {0}: {why}"
        yield line.format(role, **channel)
    if found.get("beats"):
        yield f"{found['beats']:,} beats"
    for key in ("events", "windows"):
        if kinds := Counter(each["kind"] or "normal" for each in found[key]):
            yield f"{key}: " + ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
    if machine := found.get("machine"):
        kinds = Counter(each["kind"] for each in machine["events"] or ())
        scored = "".join(f", {count:,} {kind} (machine-scored)" for kind, count in kinds.items())
        yield f"{machine['maker']} machine: {machine['hours_of_use']:.2f} h of use{scored}"
    stage_s: Counter[str] = Counter()
    for span in found["stages"]:
        stage_s[span["stage"]] += span["duration_s"]
    if stage_s:
        yield "stages: " + ", ".join(f"{s / 60:g} min {stage}" for stage, s in stage_s.items())
    for name, quality in found.get("quality", {}).items():
        lost = "".join(f", {_seconds(s)} {kind}" for kind, s in quality["lost_s"].items())
        yield f"{name}: {_seconds(quality['usable_s'])} usable{lost}"


def _seconds(seconds: float) -> str:
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"
