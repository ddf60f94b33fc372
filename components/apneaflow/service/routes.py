"""The routes that score and keep nights, and those that tell how the service is."""

import asyncio
import json
import shutil
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from sqlalchemy import Row, select
from sqlalchemy.exc import SQLAlchemyError

from apneaflow.formats.raw_input import unpacked_name
from apneaflow.service import jobs
from apneaflow.service.runtime import SHIPPED_MODELS, Service
from apneaflow.service.schemas import (
    UPLOAD,
    Health,
    Line,
    Night,
    NightWithResult,
    Result,
    Worklist,
    problems,
)
from apneaflow.service.settings import MAX_SILENCE_S
from apneaflow.service.store.nights import (
    State,
    count_nights,
    find_night,
    new_id,
    read_result,
)
from apneaflow.service.store.worklist import Order, worklist_page
from apneaflow.service.upload import Receiver, Upload
from apneaflow.shared.errors import InputError

_RETRY_SOON = {"Retry-After": "5"}
_BLOCK_BYTES = 4 << 20  # gathered for each write, since a step into a thread has its price
_DATABASE_WAIT_S = 5

router = APIRouter()


async def _service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


ServiceOf = Annotated[Service, Depends(_service_of)]


def _night_of(id: str, service: ServiceOf) -> Row[Any]:
    if id.isascii() and id.isalnum():
        with service.store.engine.connect() as connection:
            if night := find_night(connection, id):
                return night
    raise HTTPException(404, "There is no night with this id.")


NightOf = Annotated[Row[Any], Depends(_night_of)]


@router.post(
    "/v1/score",
    response_model=Result,
    responses=problems(408, 413, 422, 429, 503),
    openapi_extra=UPLOAD,
)
async def score(request: Request, service: ServiceOf) -> Response:
    """Score one night, as `apneaflow score --json` does. No signal is kept."""
    with _admitted(service):
        scratch = service.replica.scratch(new_id())
        async with _received(request, scratch) as upload:
            answer = await service.score(upload, scratch)
    if answer.result is None:
        raise InputError(answer.reason)
    return Response(answer.result, 200, {"X-Request-Id": scratch.name}, "application/json")


@router.post(
    "/v1/nights", status_code=201, responses=problems(408, 413, 422, 429), openapi_extra=UPLOAD
)
async def add_night(request: Request, response: Response, service: ServiceOf) -> Night:
    """Keep one night, and score it in the background."""
    night_id, most = new_id(), service.settings.max_queue
    scratch = service.replica.scratch(night_id)
    with _admitted(service):
        if await asyncio.to_thread(_queued, service) >= most:
            raise HTTPException(429, f"{most:,} nights wait to be scored already.", _RETRY_SOON)
        async with _received(request, scratch) as upload:
            await asyncio.to_thread(jobs.check_headers, upload)
        night = await asyncio.to_thread(_keep, service, night_id, upload, request.state.user)
    service.wake()
    response.headers["Location"] = f"/v1/nights/{night_id}"
    return night


@router.get("/v1/nights", responses=problems(422))
def get_worklist(
    service: ServiceOf,
    state: Annotated[State | None, Query()] = None,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    search: Annotated[Line, Query(description="In names, subjects, models and signers.")] = "",
    order: Annotated[Order, Query(description="`need`: of a person.")] = "created_at",
    ascending: bool = False,
) -> Worklist:
    """The kept nights, by default newest first."""
    with service.store.engine.connect() as connection:
        rows, total = worklist_page(
            connection,
            state=state,
            search=search,
            order=order,
            ascending=ascending,
            offset=offset,
            limit=limit,
        )
    nights = [Night.model_validate(row) for row in rows]
    return Worklist(nights=nights, total=total, offset=offset, limit=limit)


@router.get("/v1/nights/{id}", response_model=NightWithResult, responses=problems(404, 422))
def get_night(night: NightOf, service: ServiceOf) -> Response:
    """A kept night's state and current result."""
    about, result = Night.model_validate(night), None
    if night.state != "queued" and not about.is_withheld:
        with service.store.engine.connect() as connection:
            result = read_result(connection, night.id)
    return JSONResponse(about.model_dump(mode="json") | {"result": result and json.loads(result)})


@router.delete("/v1/nights/{id}", status_code=204, responses=problems(404, 422))
def delete_night(night: NightOf, service: ServiceOf) -> None:
    """Remove a night's files, its scorings, its place in the cohort and its predictions."""
    service.replica.delete(night.id)


@router.get("/healthz", responses={503: {"model": Health}}, openapi_extra={"security": []})
async def get_health(request: Request, response: Response, service: ServiceOf) -> Health:
    """Whether nights can be scored, and by which model. It needs no token."""
    names = await asyncio.to_thread(_models_in_service, service)
    found = [follower.problem for follower in service.models.values() if follower.problem]
    health = Health(
        status="degraded" if found else "ok",
        model=names["served"],
        shadow=names.get("shadow"),
        problems=found,
        version=request.app.version,
    )
    try:
        await asyncio.wait_for(asyncio.to_thread(_ask_database, service), _DATABASE_WAIT_S)
    except (SQLAlchemyError, TimeoutError):
        response.status_code, health.status = 503, "down"
        health.problems.append("The database does not answer.")
    return health


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def get_metrics(service: ServiceOf) -> Response:
    """Requests, latency, queue, outcomes and the models in service, for Prometheus."""
    metrics, pool, names = service.metrics, service.pool, _models_in_service(service)
    metrics.model.clear()
    for role, follower in service.models.items():
        metrics.model.labels(role, names[role]).set(1)
        metrics.model_damaged.labels(role).set(follower.problem is not None)
    metrics.workers.labels("busy").set(pool.busy)
    metrics.workers.labels("idle").set(len(pool.workers) - pool.busy)
    metrics.queue.labels("requests").set(service.uploads)
    metrics.queue.labels("jobs").set(pool.waiting)
    with suppress(SQLAlchemyError):
        metrics.queue.labels("nights").set(_queued(service))
    return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@contextmanager
def _admitted(service: Service) -> Iterator[None]:
    if service.uploads >= (most := service.settings.max_requests):
        raise HTTPException(429, f"The service is busy with {most:,} uploads.", _RETRY_SOON)
    service.uploads += 1
    try:
        yield
    finally:
        service.uploads -= 1


@asynccontextmanager
async def _received(request: Request, scratch: Path) -> AsyncIterator[Upload]:
    """The body, on disk. If that or the block fails, nothing of it stays."""
    try:
        content_type = request.headers.get("content-type", "")
        with closing(Receiver(scratch / "upload", content_type)) as receiver:
            async for block in _blocks(request):
                await asyncio.to_thread(receiver.write, block)
            upload = receiver.finish()
        yield upload
    except BaseException:
        await asyncio.to_thread(shutil.rmtree, scratch, ignore_errors=True)
        raise


async def _blocks(request: Request) -> AsyncIterator[bytes]:
    chunks, size, stream = list[bytes](), 0, request.stream()
    while True:
        try:
            async with asyncio.timeout(MAX_SILENCE_S):
                chunk = await anext(stream, b"")
        except TimeoutError:
            raise HTTPException(408, f"Nothing arrived for {MAX_SILENCE_S} s.") from None
        chunks.append(chunk)
        size += len(chunk)
        if size >= _BLOCK_BYTES or not chunk:
            yield b"".join(chunks)
            chunks, size = [], 0
        if not chunk:
            return


def _keep(service: Service, night_id: str, upload: Upload, user: str | None) -> Night:
    first = upload.files()[0]
    row = {"name": unpacked_name(first).stem, "subject": upload.subject, "uploaded_by": user}
    night = service.replica.keep(night_id, upload.folder, form=upload.form.model_dump(), **row)
    return Night.model_validate(night)


def _queued(service: Service) -> int:
    with service.store.engine.connect() as connection:
        return count_nights(connection, "queued")


def _ask_database(service: Service) -> None:
    with service.store.engine.connect() as connection:
        connection.execute(select(1))


def _models_in_service(service: Service) -> dict[str, str]:
    return {role: each.current().name or SHIPPED_MODELS for role, each in service.models.items()}
