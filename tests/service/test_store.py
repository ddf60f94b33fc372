"""The store, on SQLite and on PostgreSQL."""

import json

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from apneaflow.service.store.nights import Replica, count_nights, new_id
from apneaflow.service.store.opening import open_store
from apneaflow.service.store.prediction_log import read_log
from apneaflow.service.store.tables import metadata
from apneaflow.shared.errors import InputError
from service.servers import answered, serving, stopped
from support import snapshot, wait_for


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, tmp_path):
    database = request.param == "postgres" and request.getfixturevalue("postgres").new_database()
    opened = open_store(tmp_path / "store", database or None, create=True)
    yield opened
    opened.engine.dispose()


def keep(replica):
    files = replica.scratch(night_id := new_id()) / "upload"
    files.mkdir(parents=True)
    (files / "a.edf").touch()
    return replica.keep(night_id, files, name="a", form={}).id


def test_the_migrations_make_the_tables_that_the_code_uses(store):
    with store.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_only_an_ended_replica_is_mended_after(store):
    one, other = Replica(store), Replica(store)
    kept = keep(one)
    assert one.claim().id == kept
    # As if it was stopped between moving a night's files and writing its row.
    one.scratch(orphan := new_id()).mkdir()
    store.night_folder(orphan).mkdir()
    other.mend_after_others()
    assert other.claim() is None and store.night_folder(orphan).exists()

    one._lock.release()
    other.mend_after_others()
    assert other.claim().id == kept and not store.night_folder(orphan).exists()
    with store.engine.begin() as connection:
        assert not one.settle(connection, kept, state="scored")
        assert count_nights(connection, "queued") == 1
    assert (store.night_folder(kept) / "a.edf").exists()


def test_a_newer_store_is_refused_and_left_as_it_is(tmp_path):
    store = open_store(tmp_path, create=True)
    with store.engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '99'"))
    store.engine.dispose()
    with pytest.raises(InputError, match="Upgrade apneaflow"):
        open_store(tmp_path)
    (tmp_path / "store.json").write_text(json.dumps({"format_version": 99}))
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"format 99.*Upgrade apneaflow"):
        open_store(tmp_path, create=True)
    assert snapshot(tmp_path) == before


def test_a_store_that_lost_its_database_does_not_start_empty(tmp_path):
    open_store(tmp_path, create=True).engine.dispose()
    (tmp_path / "store.sqlite").unlink()
    with pytest.raises(InputError, match="Restore it from a backup"):
        open_store(tmp_path, create=True)


def test_a_folder_and_a_database_that_do_not_belong_together_are_refused(tmp_path, postgres):
    database = postgres.new_database()
    open_store(tmp_path / "one", database, create=True).engine.dispose()
    assert postgres.password not in (tmp_path / "one" / "store.json").read_text()
    for folder, url, cause in (
        ("two", database, "belongs to another store"),
        ("one", postgres.new_database(), "this one is empty"),
        ("one", database.replace(postgres.password, "mistyped"), "authentication failed"),
        ("one", "mysql://lab:mistyped@localhost/x", "postgresql://"),
    ):
        with pytest.raises(InputError, match=cause) as raised:
            open_store(tmp_path / folder, url, create=True)
        assert "mistyped" not in str(raised.value)


def test_two_replicas_share_a_store_and_outlast_each_other_and_the_database(
    tmp_path, postgres, night, monkeypatch
):
    database = postgres.new_database()
    with (
        serving(tmp_path, "--database", database) as one,
        serving(tmp_path, env={"APNEAFLOW_DATABASE": database}) as two,
    ):
        ids = [server.keep(night) for server in (one, two) * 3]
        assert {two.settled(each)["state"] for each in ids} == {"scored"}
        monkeypatch.setenv("PGPASSWORD", postgres.password)
        logged = [line.night_id for line in read_log(open_store(one.store))]
        assert sorted(logged) == sorted(ids) and not (one.store / "store.sqlite").exists()
        assert two.http.delete(f"/v1/nights/{ids[0]}").status_code == 204
        assert one.get("/v1/nights")["total"] == 5

        with stopped(*one.workers()), stopped(*two.workers()):
            ids = [one.keep(night), one.keep(night)]
            wait_for(lambda: all(s.metric("apneaflow_workers", state="busy") for s in (one, two)))
            one.kill()
        assert {two.settled(each)["state"] for each in ids} == {"scored"}

        postgres.stop()
        try:
            assert answered(two.http.get("/healthz"), 503)["status"] == "down"
            assert "database" in answered(two.send("/v1/nights", night), 503)["detail"]
        finally:
            postgres.start()
        assert two.settled(two.keep(night))["state"] == "scored"
        assert postgres.password not in one.log.read_text() + two.log.read_text()
