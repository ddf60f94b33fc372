"""A running service: it has workers score nights, and records what they answer."""

import asyncio
import logging
import shutil
from collections.abc import AsyncIterator, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Row
from sqlalchemy.exc import IntegrityError, OperationalError, SQLAlchemyError

from apneaflow.service import jobs
from apneaflow.service.following import Follower, InService
from apneaflow.service.metrics import Metrics
from apneaflow.service.pool import JobError, Pool, WorkerLostError, without_values
from apneaflow.service.review import work
from apneaflow.service.settings import Settings
from apneaflow.service.store.cohort import write_cohort
from apneaflow.service.store.nights import Replica, new_id, write_result
from apneaflow.service.store.opening import open_store
from apneaflow.service.store.prediction_log import (
    Occasion,
    Prediction,
    Role,
    add_prediction,
    subject_key,
)
from apneaflow.service.store.worklist import need_of, note_shadow
from apneaflow.service.upload import Form, Upload

SHIPPED_MODELS = "shipped"  # in place of a name, where each night gets the model that suits it
_POLL_S = 1.0  # for nights that another replica accepted or left behind
_MOST_ATTEMPTS = 3  # so that a night that kills its worker, or the server, cannot do so for ever

log = logging.getLogger(__name__)


class Service:
    """Routes get it as `ServiceOf`. Its `store` and `replica` block, so call them in a thread."""

    pool: Pool

    def __init__(self, settings: Settings) -> None:
        self.settings, self.metrics = settings, Metrics()
        self.store = open_store(settings.store, settings.database, create=True)
        self.models: dict[Role, Follower] = {"served": Follower(settings.model, self.store)}
        if settings.shadow:
            self.models["shadow"] = Follower(settings.shadow, self.store)
        self.replica = Replica(self.store)
        write_cohort(self.store)
        self.uploads = 0  # in flight
        self._tasks: set[asyncio.Task[None]] = set()
        self._shadows, self._queued = 0, asyncio.Event()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # A thread for each upload, so that the health check never waits behind a slow disk.
        threads = ThreadPoolExecutor(self.settings.max_requests + 2 * self.settings.jobs + 8)
        asyncio.get_running_loop().set_default_executor(threads)
        folders = [follower.current().folder for follower in self.models.values()]
        count, timeout_s = self.settings.jobs, self.settings.timeout_s
        self.pool = Pool(count, timeout_s, partial(jobs.warm_up, folders))
        self._start(self._mend())
        for _ in range(count):
            self._start(self._work_off_queue())
        try:
            yield
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            self.pool.close()
            with suppress(SQLAlchemyError):  # the next start mends what is left
                self.replica.close()
            self.store.engine.dispose()

    def wake(self) -> None:
        """Say that a night has been queued. Call it in the event loop."""
        self._queued.set()

    def upload_of(self, night: Row[Any]) -> Upload:
        """A kept night's files and options, for a job."""
        folder = self.store.night_folder(night.id)
        return Upload(folder, Form.model_validate(night.form), night.subject)

    def model_of(self, night: Row[Any]) -> Path | None:
        """The model that scored a kept night, whichever is in service now. None if it ships."""
        return self.store.model_folder(night.model_key) if night.model_key else None

    def kept(self, night: Row[Any]) -> work.Kept:
        """What a job of manual scoring needs of a night."""
        return work.Kept(self.upload_of(night), self.model_of(night))

    def make_ready(self, night: Row[Any]) -> None:
        """Have a worker prepare the night now, so that its first edit need not wait."""
        job = partial(work.make_ready, self.kept(night), self.replica.scratch(new_id()))
        self._start(self.pool.run(job, affinity=night.id))

    async def score(self, upload: Upload, scratch: Path) -> jobs.Answer:
        """Score a night that is not kept. `scratch` is removed when no model needs it any more."""
        key = subject_key(self.store, upload.subject)
        occasion = Occasion(request_id=scratch.name, subject_key=key)
        try:
            model, answer = await self._answer("served", upload)
            await asyncio.to_thread(self._record, answer.prediction, occasion, "served", model)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        if self._is_shadowed(upload):
            self._start(self._shadow_then_remove(upload, occasion, scratch))
        else:
            await asyncio.to_thread(shutil.rmtree, scratch, ignore_errors=True)
        return answer

    async def _answer(
        self, role: Role, upload: Upload, *, background: bool = False, kept_id: str | None = None
    ) -> tuple[InService, jobs.Answer]:
        follower = self.models[role]
        model = await asyncio.to_thread(follower.current) if follower.reference else InService()
        job = partial(jobs.answer, upload, model.folder)
        if kept_id:
            draft = self.replica.scratch(new_id())
            job = partial(job, partial(work.keep, work.Kept(upload, model.folder), draft))
        try:
            answer = await self.pool.run(job, background=background, affinity=kept_id)
        except WorkerLostError:
            self.metrics.outcomes.labels(role, model.name or SHIPPED_MODELS, "lost").inc()
            raise
        name, status = answer.prediction.model or SHIPPED_MODELS, answer.prediction.result["status"]
        self.metrics.outcomes.labels(role, name, status).inc()
        return model, answer

    def _record(
        self, prediction: Prediction, occasion: Occasion, role: Role, model: InService
    ) -> None:
        # Without its night, which was deleted meanwhile, a prediction is not wanted.
        with suppress(IntegrityError), self.store.engine.begin() as connection:
            add_prediction(connection, prediction, occasion, role, model.key)
            if role == "shadow" and occasion.night_id:
                note_shadow(connection, occasion.night_id, prediction.result)

    def _is_shadowed(self, upload: Upload) -> bool:
        """With a scorer's events, both models would only count those."""
        return "shadow" in self.models and upload.side_file("events") is None

    async def _shadow(self, upload: Upload, occasion: Occasion) -> None:
        try:
            model, answer = await self._answer("shadow", upload, background=True)
            prediction = answer.prediction
        except (WorkerLostError, JobError):  # a challenger that crashes must not look flawless
            model = await asyncio.to_thread(self.models["shadow"].current)
            prediction = Prediction(model=model.name, result={"status": "error"})
        await asyncio.to_thread(self._record, prediction, occasion, "shadow", model)

    async def _shadow_then_remove(self, upload: Upload, occasion: Occasion, scratch: Path) -> None:
        self._shadows += 1
        try:
            if self._shadows <= self.settings.max_requests:
                await self._shadow(upload, occasion)
            else:  # callers come first, and the uploads that wait for it must not fill the disk
                model = await asyncio.to_thread(self.models["shadow"].current)
                self.metrics.outcomes.labels("shadow", model.name, "skipped").inc()
        finally:
            self._shadows -= 1
            await asyncio.to_thread(shutil.rmtree, scratch, ignore_errors=True)

    async def _mend(self) -> None:
        while True:
            with suppress(SQLAlchemyError, OSError):  # the health check tells of the database
                await asyncio.to_thread(self.replica.mend_after_others)
            self.wake()
            await asyncio.sleep(_POLL_S)

    async def _work_off_queue(self) -> None:
        while True:
            await self._queued.wait()
            self._queued.clear()
            with suppress(SQLAlchemyError):
                while night := await asyncio.to_thread(self.replica.claim):
                    await self._score_kept(night)

    async def _score_kept(self, night: Row[Any]) -> None:
        upload, key = self.upload_of(night), subject_key(self.store, night.subject)
        occasion = Occasion(request_id=new_id(), night_id=night.id, subject_key=key)
        try:
            if night.attempts > _MOST_ATTEMPTS:
                raise WorkerLostError("The server stopped each time that it scored this night.")
            model, answer = await self._answer("served", upload, background=True, kept_id=night.id)
            await _until_stored(partial(self._finish, night, model, answer, occasion))
        except WorkerLostError as error:
            failure = {"state": "failed", "reason": str(error)}
            ending = failure if night.attempts >= _MOST_ATTEMPTS else {}
            await _until_stored(partial(self._give_up, night, **ending))
        except Exception as error:
            log.error("Scoring a kept night failed: %s", without_values(error))
            reason = "The service failed on this night. Its log says where."
            await _until_stored(partial(self._give_up, night, state="failed", reason=reason))
        else:
            if self._is_shadowed(upload):
                await self._shadow(upload, occasion)

    def _finish(
        self, night: Row[Any], model: InService, answer: jobs.Answer, occasion: Occasion
    ) -> None:
        result = answer.prediction.result
        row = {
            "state": "scored" if result["status"] == "scored" else "failed",
            "reason": answer.reason and answer.reason.replace("\0", ""),
            "name": answer.name or night.name,
            "model": answer.prediction.model,
            "model_key": model.key,
            "ahi": result.get("ahi"),
            "severity": result.get("severity"),
            "simulated": result.get("simulated", False),
            "need": need_of(result),
        }
        with self.store.engine.begin() as connection:
            if self.replica.settle(connection, night.id, **row):
                write_result(connection, night.id, answer.result)
                add_prediction(connection, answer.prediction, occasion, "served", model.key)

    def _give_up(self, night: Row[Any], **row: str) -> None:
        with self.store.engine.begin() as connection:
            self.replica.settle(connection, night.id, **row)

    def _start(self, task_body: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(task_body)
        self._tasks.add(task)
        task.add_done_callback(self._forget)

    def _forget(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("Work in the background failed: %s", without_values(error))


async def _until_stored(write: Callable[[], None]) -> None:
    """A claim that is not ended would hold its night for as long as this server runs."""
    while True:
        try:
            return await asyncio.to_thread(write)
        except OperationalError:
            await asyncio.sleep(_POLL_S)
