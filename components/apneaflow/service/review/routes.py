"""The routes by which a person sees, corrects and signs a kept night."""

import asyncio
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar
from urllib.parse import quote

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response
from pydantic import BaseModel
from sqlalchemy import Connection, Row

from apneaflow.service.review import corrections, signals, work
from apneaflow.service.review.schemas import (
    Automatic,
    FileChannel,
    Indices,
    Layout,
    ModelCorrections,
    Retry,
    Reviewed,
    SavedScoring,
    Scoring,
    SignalPage,
    Signature,
    Signer,
    Version,
)
from apneaflow.service.routes import NightOf, ServiceOf
from apneaflow.service.runtime import Service
from apneaflow.service.schemas import Night, problems
from apneaflow.service.store import scorings
from apneaflow.service.store.cohort import write_cohort
from apneaflow.service.store.nights import flush_folder, new_id, write_result
from apneaflow.service.store.opening import now
from apneaflow.service.store.worklist import NO_NEED
from apneaflow.shared.cohort import BLIND, PROPOSED_BY
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.recording import Role

Value = TypeVar("Value")

_CHANGED = "The night has changed since you read it. Read it again, and repeat your edits on that."
_PDF: dict[int | str, dict[str, Any]] = {200: {"content": {"application/pdf": {}}}}

router = APIRouter(prefix="/v1", responses=problems(400, 404, 409, 422, 503))
IfMatch = Annotated[str | None, Header(description="The `ETag` of the scoring that was read.")]


async def _opened(night: NightOf, service: ServiceOf) -> Row[Any]:
    """The night, once its signals and automatic scoring can be read from its folder."""
    if night.state == "queued":
        raise RefusedError("This night has not been scored yet.")
    if not service.kept(night).view.is_dir():
        await _run(service, night, work.make_ready, service.replica.scratch(new_id()))
    return night


Opened = Annotated[Row[Any], Depends(_opened)]


@router.get("/nights/{id}/scoring", response_model=SavedScoring)
def get_scoring(night: Opened, service: ServiceOf) -> Response:
    """The current events and excluded time, with the `ETag` that a change needs."""
    return _saved(night, *_current(service, night))


@router.put("/nights/{id}/scoring", response_model=SavedScoring, responses=problems(412, 428))
async def put_scoring(
    given: Scoring, night: Opened, service: ServiceOf, request: Request, if_match: IfMatch = None
) -> Response:
    """Replace the events and the excluded time. The answer holds the new indices."""
    if if_match is None:
        raise HTTPException(428, "Send the `ETag` of the scoring that you read as `If-Match`.")
    _refuse_signed(night)
    _require_match(night, if_match)
    view, user = service.kept(night).view, request.state.user
    was_whole = given.whole_night is None and bool(
        (await asyncio.to_thread(_current, service, night))[0].whole_night
    )
    automatic, duration_s = work.read_automatic(view), signals.read_layout(view).duration_s
    scoring = corrections.settled(
        given, automatic, duration_s, was_whole=was_whole, blind=night.blind
    )
    content = scoring.model_dump_json()
    summary = await _run(service, night, work.summary, content)

    def save(connection: Connection) -> Row[Any]:
        row: dict[str, Any] = {"edited_at": now(), "edited_by": user}
        if night.state == "failed" and summary.indices.status == "scored":
            row |= {"state": "scored", "reason": None, "need": 0}
        return _store(connection, night, content, summary, user, row)

    return _saved(await _committed(service, save), scoring, summary.indices)


@router.get("/nights/{id}/automatic", response_model=Automatic)
def get_automatic(night: Opened, service: ServiceOf) -> Response:
    """The model's events, rejected candidates and indices. A blind night's are withheld."""
    if night.blind and night.state != "signed":
        raise RefusedError("This night is scored blind. Its automatic scoring shows once signed.")
    return _json(work.read_automatic(service.kept(night).view))


@router.get("/nights/{id}/layout", response_model=Layout)
async def get_layout(night: Opened, service: ServiceOf) -> Response:
    """The night's length, channels and stages. Asking also makes it ready for a first edit."""
    if night.state != "signed":
        service.make_ready(night)
    return _json(signals.read_layout(service.kept(night).view))


@router.get("/nights/{id}/signals", response_model=SignalPage)
def get_signals(
    night: Opened,
    service: ServiceOf,
    start_s: Annotated[float, Query(ge=0, le=1e8)] = 0,
    duration_s: Annotated[float, Query(gt=0, le=1e8)] = 300,
    points: Annotated[int, Query(ge=100, le=1_000_000, description="At most, a channel.")] = 3000,
    role: Annotated[Role | None, Query(description="Other channels come empty.")] = None,
) -> Response:
    """Every sample of a stretch; beyond `points`, the lowest and highest of each part in turn."""
    return _json(signals.read_page(service.kept(night).view, start_s, duration_s, points, role))


@router.post("/nights/{id}/reviewed")
def add_reviewed(seen: Reviewed, night: Opened, service: ServiceOf) -> Reviewed:
    """Note stretches that a person has looked at. The answer holds all of them."""
    _refuse_signed(night)
    stretches = [(start, end) for start, end in seen.reviewed if start < end]
    with service.store.engine.begin() as connection:
        joined = scorings.add_reviewed(connection, night.id, stretches)
    return Reviewed.model_construct(reviewed=[*map(list, joined)])


@router.post("/nights/{id}/blind")
async def make_blind(night: NightOf, service: ServiceOf) -> Night:
    """Have the night scored from nothing. The automatic scoring is withheld until it is signed."""
    if not night.blind and (night.reviewed or _has_work(night)):
        raise RefusedError("Somebody has already seen this night's automatic scoring.")
    blinding = partial(scorings.advance, night=night, blind=True)
    return Night.model_validate(night if night.blind else await _committed(service, blinding))


@router.post("/nights/{id}/sign", responses=problems(412))
async def sign(
    given: Signature, night: Opened, service: ServiceOf, request: Request, if_match: IfMatch = None
) -> Night:
    """Freeze the current version with its report, and list the night in the store's cohort.csv."""
    _refuse_signed(night)
    if if_match is not None:
        _require_match(night, if_match)
    name, at = request.state.user or given.name, now()
    if not name:
        raise InputError("A signature needs a name.")
    signature = given.model_copy(update={"name": name, "comment": given.comment or None})
    content = (await asyncio.to_thread(_current, service, night))[0].model_dump_json()
    draft, target = service.replica.scratch(new_id()), _signed_folder(service, night, night.version)
    came_scored = work.read_automatic(service.kept(night).view).whole_night
    proposer = BLIND if night.blind else None if came_scored else night.model
    about = {"recording": night.id, "subject": night.subject, PROPOSED_BY: proposer}

    def save(connection: Connection) -> Row[Any]:
        row = {"state": "signed", "reason": None, "signed_by": name, "need": NO_NEED}
        signed = _store(connection, night, content, frozen.summary, name, row)
        scorings.write_scoring(
            connection,
            signed,
            name,
            signed_at=at,
            signed_by=name,
            comment=signature.comment,
            blind=night.blind,
            changes=frozen.changes.model_dump(),
            cohort_row=frozen.cells | about | {"signed_by": name},
        )
        shutil.rmtree(target, ignore_errors=True)  # of a signing that never committed
        flush_folder(draft)
        draft.rename(target)
        return signed

    try:
        frozen = await _run(service, night, work.freeze, content, signature, at, draft, target)
        signed = await _committed(service, save)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    await asyncio.to_thread(write_cohort, service.store)
    return Night.model_validate(signed)


@router.post("/nights/{id}/reopen", responses=problems(412))
async def reopen(
    night: NightOf, service: ServiceOf, request: Request, given: Signer | None = None
) -> Night:
    """Begin a new version from the signed one. Until it is signed, the night is in no cohort."""
    if night.state != "signed":
        raise RefusedError("This night is not signed, so it is open already.")
    user = request.state.user or (given and given.name) or None

    def save(connection: Connection) -> Row[Any]:
        last = scorings.read_scoring(connection, night)
        # Signing showed the automatic scoring, so the new version is not blind.
        row: dict[str, Any] = {"state": "scored", "signed_by": None, "need": 0, "blind": False}
        row |= {"version": night.version + 1, "edited_at": now(), "edited_by": user}
        opened = scorings.advance(connection, night, **row)
        if last:
            copied = {"content": last.content, "indices": last.indices}
            scorings.write_scoring(connection, opened, user, **copied)
        return opened

    opened = await _committed(service, save)
    await asyncio.to_thread(write_cohort, service.store)
    return Night.model_validate(opened)


@router.get("/nights/{id}/history")
def get_history(night: NightOf, service: ServiceOf) -> list[Version]:
    """The night's versions, newest first."""
    with service.store.engine.connect() as connection:
        return [Version.model_validate(row) for row in scorings.read_history(connection, night.id)]


@router.get("/nights/{id}/report.pdf", response_class=Response, responses=_PDF)
async def get_report(
    night: Opened, service: ServiceOf, version: Annotated[int | None, Query(ge=1)] = None
) -> Response:
    """Of the current scoring, or of an earlier version as it was signed."""
    if (version := version or night.version) > night.version:
        raise HTTPException(404, "The night has no such version.")
    if version < night.version or night.state == "signed":
        path = _signed_folder(service, night, version) / work.REPORT
        pdf = await asyncio.to_thread(path.read_bytes)
    else:
        scoring, indices = await asyncio.to_thread(_current, service, night)
        if night.blind and indices.status != "scored":
            raise RefusedError("This night is scored blind, and has no result yet.")
        pdf = await _run(service, night, work.report, scoring.model_dump_json())
    name = {"Content-Disposition": f"inline; filename*=UTF-8''{quote(night.name, safe='')}.pdf"}
    return Response(pdf, 200, name, "application/pdf")


@router.get("/nights/{id}/channels")
async def get_channels(night: NightOf, service: ServiceOf) -> list[FileChannel]:
    """Every channel of the night's files, with the role that its label suggests."""
    return await service.pool.run(partial(work.channels, service.upload_of(night)))


@router.post("/nights/{id}/retry", responses=problems(412))
async def retry(given: Retry, night: NightOf, service: ServiceOf) -> Night:
    """Score the night again, with these channels and reading options."""
    if night.state == "queued":
        raise RefusedError("This night waits to be scored already.")
    if _has_work(night):
        raise RefusedError("A person has worked on this night. Upload it again to score it anew.")
    options = {"channel": tuple(given.channel), "read": tuple(given.read)}
    form = service.upload_of(night).form.model_copy(update=options)
    _ = form.options  # refused now, and not in the background

    def save(connection: Connection) -> Row[Any]:
        row = dict.fromkeys(("reason", "ahi", "severity", "reviewed"))
        row |= {"state": "queued", "attempts": 0, "need": 0, "form": form.model_dump()}
        queued = scorings.advance(connection, night, **row)
        shutil.rmtree(service.kept(night).view, ignore_errors=True)
        return queued

    queued = await _committed(service, save)
    service.wake()
    return Night.model_validate(queued)


@router.get("/corrections")
def get_corrections(service: ServiceOf) -> list[ModelCorrections]:
    """For each model, how much its scorers changed before they signed."""
    with service.store.engine.connect() as connection:
        signed = scorings.signed_changes(connection)
    served = service.models["served"].current().name
    # Without --model, each night gets the shipped model that suits it.
    names = [served] if served else [row.model for row in signed if row.model_key is None]
    return corrections.by_model(signed, dict.fromkeys(names))


def _has_work(night: Row[Any]) -> bool:
    return night.edited_at is not None or night.state == "signed"


def _refuse_signed(night: Row[Any]) -> None:
    if night.state == "signed":
        raise RefusedError("This night is signed. Reopen it to make a new version.")


def _require_match(night: Row[Any], if_match: str) -> None:
    # A proxy that compresses marks the tag as weak.
    tags = (tag.strip().removeprefix("W/").strip('"') for tag in if_match.split(","))
    if str(night.revision) not in tags:
        raise HTTPException(412, _CHANGED)


def _signed_folder(service: Service, night: Row[Any], version: int) -> Path:
    return service.store.night_folder(night.id) / f"signed-{version}"


async def _run(service: Service, night: Row[Any], job: Callable[..., Value], *given: Any) -> Value:
    return await service.pool.run(partial(job, service.kept(night), *given), affinity=night.id)


async def _committed(service: Service, change: Callable[[Connection], Value]) -> Value:
    def commit() -> Value:
        with service.store.engine.begin() as connection:
            return change(connection)

    try:
        return await asyncio.to_thread(commit)
    except scorings.StaleError:
        raise HTTPException(412, _CHANGED) from None


def _store(
    connection: Connection,
    night: Row[Any],
    content: str,
    summary: work.Summary,
    user: str | None,
    row: dict[str, Any],
) -> Row[Any]:
    indices = summary.indices
    changed = scorings.advance(connection, night, ahi=indices.ahi, severity=indices.severity, **row)
    plain = indices.model_dump(mode="json")
    scorings.write_scoring(connection, changed, user, content=content, indices=plain)
    write_result(connection, night.id, summary.result)
    return changed


def _current(service: Service, night: Row[Any]) -> tuple[Scoring, Indices]:
    """It may be newer than `night`, whose `ETag` is then refused: never the other way round."""
    with service.store.engine.connect() as connection:
        if row := scorings.read_scoring(connection, night):
            return Scoring.model_validate_json(row.content), Indices.model_validate(row.indices)
    view = service.kept(night).view
    automatic, duration_s = work.read_automatic(view), signals.read_layout(view).duration_s
    unscored = Indices(status="unscorable", reason="Nobody has scored any of it yet.")
    first = corrections.first_scoring(automatic, duration_s, blind=night.blind)
    return first, unscored if night.blind else automatic.indices


def _saved(night: Row[Any], scoring: Scoring, indices: Indices) -> Response:
    about = night._asdict() | {"indices": indices, "reviewed": night.reviewed or []}
    response = _json(SavedScoring.model_validate(about | dict(scoring)))
    response.headers["ETag"] = f'"{night.revision}"'
    return response


def _json(content: BaseModel) -> Response:
    return Response(content.model_dump_json(), media_type="application/json")
