from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apneaflow.shared.errors import InputError
from apneaflow.shared.workspace import SCORES_FOLDER
from apneaflow_flows.cli.options import AsJson, Channels, Jobs, Reading, read_options
from apneaflow_flows.cli.output import print_json, say, short_path, show, warn

if TYPE_CHECKING:
    from apneaflow.shared.night_score import NightScore

_EXIT_STATUS = {"scored": 0, "unscorable": 1, "error": 2}
_MODERATE_NIGHT = 2  # of the simulator


def score(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="An ECG, beat or RR file, oximeter export, PSG, a folder, or a cohort file.",
        ),
    ] = None,
    example: Annotated[
        bool, typer.Option("--example", help="Write a simulated night into --out, and score it.")
    ] = False,
    beats: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Beat times, in place of detecting them.")
    ] = None,
    stages: Annotated[
        str | None,  # as a Path, ./auto would be auto
        typer.Option(
            metavar="FILE|auto",
            help="Count sleep time, by a hypnogram. auto: by the file's own stages, else its EEG.",
        ),
    ] = None,
    events: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Count a scorer's events, in place of the model's."),
    ] = None,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A scorer's events or minute labels, to compare with."),
    ] = None,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare", help="Take a cohort's events as the reference, and count the model's."
        ),
    ] = False,
    positions: Annotated[
        str | None,
        typer.Option(
            metavar="CODE=NAME,...", help="Name the position channel's codes: 1=supine,2=left."
        ),
    ] = None,
    hypopneas: Annotated[
        str | None,
        typer.Option(
            metavar="3%|4%", help="The desaturation that makes a hypopnea. By default 3%."
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="A release, an experiment or a folder. By default the shipped model that suits.",
        ),
    ] = None,
    channel: Channels = None,
    read: Reading = None,
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR", help="Where the reports go; a night's earlier ones are replaced."
        ),
    ] = Path(SCORES_FOLDER),
    pdf: Annotated[
        bool, typer.Option("--pdf", help="Also write each night's report as a PDF.")
    ] = False,
    trend: Annotated[
        bool,
        typer.Option("--trend", help="Also give one answer over a person's nights, by date."),
    ] = False,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Score nights into an AHI and a report."""
    from apneaflow.scoring.files.batch import Batch, CohortItem, items_of, score_items
    from apneaflow.scoring.files.earlier import in_brief
    from apneaflow.scoring.files.summary import update_summary, write_summary
    from apneaflow.scoring.items import position_names
    from apneaflow.scoring.saved_model import find_model
    from apneaflow.scoring.scorer import hypopnea_rule
    from apneaflow.scoring.sleep_time import AUTO
    from apneaflow.shared.workers import local_workers

    # Settled once, so that a release during the batch does not change the model midway.
    folder = find_model(model).folder.absolute() if model else None
    hypnogram = Path(stages) if stages is not None and stages != AUTO else None
    batch = Batch(
        out.absolute(),
        read_options(channel, read),
        folder,
        beats,
        AUTO if stages == AUTO else hypnogram,
        hypopnea_rule(hypopneas),
        events,
        reference,
        position_names(positions),
        compare,
    )
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file, not a folder.")
    if example == bool(files):
        raise InputError("Give the files to score, or else --example for a simulated night.")
    files = files or [_example_in(out)]
    items, passed_over, of_cohorts = items_of(files, batch.options)
    has_cohort = any(isinstance(item, CohortItem) for item in items)
    if (beats or hypnogram) and (len(items) > 1 or has_cohort):
        raise InputError(
            "--beats and --stages belong to one night; give one file with them, or --stages auto."
        )
    if (events or reference) and (len(items) > 1 or has_cohort):
        raise InputError(
            "--events and --reference belong to one night. For many, give a cohort file with a "
            "column events; with --compare they are the reference."
        )
    if compare and not has_cohort:
        raise InputError("--compare is for a cohort file. For one night, give --reference FILE.")
    if missing := [path for path in (events, reference) if path and not path.is_file()]:
        raise InputError(f"{missing[0]}: no such file.")
    warn(of_cohorts)
    many, results = len(items) > 1 or has_cohort or any(path.is_dir() for path in files), []
    batch = replace(batch, has_summary=many, pdf=pdf)
    workers = local_workers(jobs if len(items) > 1 else 1)
    summary, sources = None, []
    try:
        for item, result in zip(items, score_items(items, batch, workers), strict=True):
            if result is None:
                passed_over.append(item.path)
                continue
            results.append(result if as_json else in_brief(result))
            sources.append(item.path)
            if item.files and not result.machine:  # a card has several files for each session
                say(f"Read as one night, {item.stem}: {', '.join(p.name for p in item.files)}")
            _tell(result, batch.out, quiet=as_json, among_others=many)
    finally:  # an interrupted call has replaced reports too
        if results and many:
            summary = write_summary(batch.out, [(result.recording, result) for result in results])
        elif results:
            summary = update_summary(batch.out, results[0].recording, results[0], begin=True)
    if not results:
        raise InputError(f"No recording was found in {', '.join(map(str, files))}.")
    if passed_over:
        names = ", ".join(path.name for path in passed_over[:5]) + ", ..." * (len(passed_over) > 5)
        say(f"Passed over {len(passed_over)} other files: {names}")
    if summary:
        say(f"Summary: {short_path(summary)}")
    if trend:
        _tell_trend(batch.out, list(zip(sources, results, strict=True)), quiet=as_json)
    if as_json:
        print_json([result.to_dict() for result in results])
    raise typer.Exit(max(_EXIT_STATUS[result.status] for result in results))


def _example_in(folder: Path) -> Path:
    """Of a file that is there, only an earlier example is replaced."""
    from apneaflow.acquire.simulation.cohort import write_simulated_edf
    from apneaflow.acquire.simulation.night import simulate_night
    from apneaflow.acquire.simulation.params import SimulationParams
    from apneaflow.formats.reading import read_recording

    path = folder / "example.edf"
    if path.exists() and not read_recording(path, roles=[]).simulated:
        raise InputError(f"{path} is a recording of yours. Give the example another --out.")
    night = simulate_night(
        _MODERATE_NIGHT,
        inputs=("airflow", "effort", "ecg", "spo2"),
        params=SimulationParams(hours=8),
    )
    write_simulated_edf(path, night)
    say(f"Wrote a simulated night: {path}")
    return path


def _tell_trend(out: Path, nights: "list[tuple[Path, NightScore]]", *, quiet: bool) -> None:
    from apneaflow.reports.night.trend import trend_lines
    from apneaflow.scoring.files.trend import trends_of, write_trend

    trends = trends_of(nights)
    page = write_trend(out, trends)
    for each in () if quiet else trends:
        show("\n  ".join(trend_lines(each)))
    say(f"Trend: {short_path(page)}")


def _tell(result: "NightScore", out: Path, *, quiet: bool, among_others: bool) -> None:
    from apneaflow.reports.night.wording import answer_lines, other_warnings

    if result.status == "error":
        say(f"Error: {result.reason}")
    elif not quiet:
        report = f"Report: {short_path(out / f'{result.recording}.html')}"
        show("\n  ".join([result.recording, *answer_lines(result), report]))
    whose = f"{result.recording}: " if among_others else ""
    warn(whose + warning for warning in (result.warnings if quiet else other_warnings(result)))
