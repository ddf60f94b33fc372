"""Limits, workers that die or hang, and a server that is killed."""

import asyncio
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import psutil
import pytest

from apneaflow.service.pool import JobError, Pool, WorkerLostError
from service.servers import answered, begin_upload, serving, stopped
from support import command, wait_for


@pytest.fixture(scope="module")
def small(tmp_path_factory, night):
    limits = ("--max-upload", 5, "--max-requests", 2, "--max-queue", 2)
    with serving(tmp_path_factory.mktemp("small"), *limits) as server:
        server.score(night)
        yield server


def is_at_work(server):
    return wait_for(lambda: server.metric("apneaflow_workers", state="busy"), server.log)


def unfinished(server):
    return [path for path in server.store.glob("replicas/*/**/*") if path.is_file()]


def test_too_large_an_upload_is_refused_before_it_is_sent(small):
    with begin_upload(small, length=5_000_001) as connection:
        response = connection.getresponse()
        assert response.status == 413 and b"5 MB" in response.read()


def test_an_upload_of_unstated_length_is_stopped_at_the_limit(small):
    head = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a"\r\n\r\n'
    body, headers = iter([head, *[bytes(10**6)] * 6]), "multipart/form-data; boundary=b"
    response = small.http.post("/v1/nights", content=body, headers={"Content-Type": headers})
    assert "5 MB" in answered(response, 413)["detail"] and not unfinished(small)


def test_uploads_go_to_disk_and_one_too_many_is_told_to_wait(small, night):
    with ExitStack() as stack:
        first, _ = (stack.enter_context(begin_upload(small, length=5 * 10**6)) for _ in range(2))
        first.send(bytes(4_500_000))
        wait_for(lambda: sum(path.stat().st_size for path in unfinished(small)) > 4 * 10**6)
        wait_for(lambda: small.metric("apneaflow_queue", of="requests") == 2)
        response = small.send("/v1/score", night)
        assert response.status_code == 429 and response.headers["retry-after"]
    wait_for(lambda: not small.metric("apneaflow_queue", of="requests"))
    assert not unfinished(small) and small.score(night)["status"] == "scored"


def test_with_its_worker_held_up_it_is_healthy_and_its_queue_is_bounded(small, night):
    with stopped(*small.workers()):
        ids = [small.keep(night), small.keep(night)]
        assert small.send("/v1/nights", night).status_code == 429
        assert small.get("/healthz")["status"] == "ok"
        assert small.metric("apneaflow_queue", of="nights") == 2
    assert [small.settled(each)["state"] for each in ids] == ["scored", "scored"]


def test_a_worker_that_dies_costs_its_own_request_only(small, night):
    (worker,) = small.workers()
    with ThreadPoolExecutor(2) as threads, stopped(worker):
        doomed = threads.submit(small.send, "/v1/score", night)
        is_at_work(small)
        waiting = threads.submit(small.score, night)
        wait_for(lambda: small.metric("apneaflow_queue", of="jobs"))
        worker.kill()
    assert "died" in answered(doomed.result(), 503)["detail"]
    assert waiting.result()["status"] == "scored" and not unfinished(small)
    assert small.metric("apneaflow_nights_total", outcome="lost") == 1


def test_a_kept_night_outlives_its_worker(small, night):
    (worker,) = small.workers()
    with stopped(worker):
        night_id = small.keep(night)
        is_at_work(small)
        worker.kill()
    assert small.settled(night_id)["state"] == "scored"


def test_a_worker_that_hangs_is_replaced(tmp_path):
    with serving(tmp_path, "--timeout", 5) as server:
        send = partial(server.send, "/v1/score", ("empty.edf", b""))
        wait_for(lambda: send().status_code == 422)
        (worker,) = server.workers()
        with stopped(worker):
            assert "longer than 5 s" in answered(send(), 503)["detail"]
        assert not worker.is_running()
        wait_for(lambda: send().status_code == 422)


def test_the_pool_serves_callers_first_and_loses_no_job_to_an_idle_death():
    async def scenario():
        pool = Pool(1, 600, int)
        try:
            jobs = [pool.run(time.monotonic, background=flag) for flag in (True, True, False)]
            first, background, caller = await asyncio.gather(*jobs)
            assert first < caller < background
            with pytest.raises(JobError, match="ValueError") as raised:
                await pool.run(partial(int, "jane-doe"))
            assert "jane" not in str(raised.value)
            with pytest.raises(WorkerLostError):
                await pool.run(partial(os._exit, 1))
            pool.workers[0].process.kill()
            pool.workers[0].process.join()
            assert await pool.run(int) == 0
        finally:
            pool.close()

    asyncio.run(scenario())


def test_accepted_nights_survive_kill_9_and_a_half_sent_one_leaves_nothing(tmp_path, night):
    with serving(tmp_path) as server:
        (worker,) = wait_for(server.workers)
        with stopped(worker), begin_upload(server, "/v1/nights", length=10**7) as connection:
            ids = [server.keep(night), server.keep(night)]
            connection.send(bytes(4_500_000))
            wait_for(lambda: unfinished(server))
            is_at_work(server)
            server.kill()
        wait_for(lambda: has_ended(worker))
    with serving(tmp_path) as server:
        assert [server.settled(each)["state"] for each in ids] == ["scored", "scored"]
        assert server.get("/v1/nights")["total"] == 2 and not unfinished(server)
        port = server.url.rpartition(":")[2]
        busy = command("apneaflow", "serve", "--port", port, cwd=tmp_path, status=2)
        assert "another --port" in busy.stderr
        server.process.terminate()
        server.process.wait()
        assert not [*server.store.glob("replicas/*")]
        assert "Traceback" not in server.log.read_text()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
