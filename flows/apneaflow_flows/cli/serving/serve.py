import os
from pathlib import Path
from typing import Annotated

import typer

from apneaflow.service.settings import EXAMPLE_STORE, Settings
from apneaflow_flows.cli.options import Database, Jobs


def serve(
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_DIR",
            help="A name follows its current release. By default the shipped model that suits.",
        ),
    ] = None,
    shadow: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_DIR", help="A challenger, whose answers are only logged."),
    ] = None,
    store: Annotated[
        Path, typer.Option(metavar="DIR", help="Where nights and the prediction log are kept.")
    ] = Settings.store,
    database: Database = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Beyond loopback, it needs --tokens.")
    ] = Settings.host,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="0 takes a free port.")
    ] = Settings.port,
    tokens: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A line NAME TOKEN for each user.")
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The name under which a proxy offers the service."),
    ] = None,
    jobs: Jobs = None,
    max_upload: Annotated[
        int, typer.Option(min=1, metavar="MB", help="A larger night gets 413.")
    ] = Settings.max_upload_mb,
    max_requests: Annotated[
        int, typer.Option(min=1, metavar="N", help="Uploads in flight; one more gets 429.")
    ] = Settings.max_requests,
    max_queue: Annotated[
        int, typer.Option(min=1, metavar="N", help="Kept nights not yet scored; one more gets 429.")
    ] = Settings.max_queue,
    timeout: Annotated[
        float, typer.Option(min=0.1, metavar="SECONDS", help="For a worker to score one night.")
    ] = Settings.timeout_s,
    example: Annotated[
        bool,
        typer.Option("--example", help=f"Try it on simulated nights, kept in {EXAMPLE_STORE}."),
    ] = False,
) -> None:
    """Score nights over HTTP, and correct and sign them in a web app."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the workers fill the cores
        os.environ.setdefault(name, "1")
    from apneaflow.service import app
    from apneaflow.shared.workers import local_workers

    settings = Settings(
        store=EXAMPLE_STORE if example and store == Settings.store else store,
        example=example,
        database=database,
        model=model,
        shadow=shadow,
        host=host,
        port=port,
        tokens=tokens,
        allowed_hosts=tuple(allow_host or ()),
        jobs=local_workers(jobs).count,
        max_upload_mb=max_upload,
        max_requests=max_requests,
        max_queue=max_queue,
        timeout_s=timeout,
    )
    app.serve(settings)
