"""Open a store: check that folder and database belong together, and migrate the database."""

import uuid
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock
from sqlalchemy import URL, Connection, Engine, create_engine, event, insert, inspect, select
from sqlalchemy.engine import make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from apneaflow.service.settings import STORE_FILE
from apneaflow.service.store.tables import identity
from apneaflow.shared.errors import InputError
from apneaflow.shared.files import read_json, write_json
from apneaflow.shared.stored import refuse_newer_format

FORMAT_VERSION = 1
SQLITE_FILE = "store.sqlite"


@dataclass(frozen=True)
class Store:
    root: Path
    id: str
    engine: Engine

    def night_folder(self, night_id: str) -> Path:
        return self.root / "nights" / night_id

    def model_folder(self, key: str) -> Path:
        """A copy of a model that has been in service."""
        return self.root / "models" / key

    @property
    def replicas(self) -> Path:
        """Each running server's lock and unfinished uploads."""
        return self.root / "replicas"


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def is_store(folder: Path) -> bool:
    return (folder / STORE_FILE).is_file()


def open_store(folder: Path, database: str | None = None, *, create: bool = False) -> Store:
    """Without `database`, the one that the store was made with is taken."""
    root, url = folder.resolve(), _postgres_url(database) if database else None
    if not is_store(root):
        _make_folder(root, create)
    _described(root)  # a newer store is refused before anything in it is touched
    with FileLock(root / ".opening.lock"):
        described = _described(root) or {"id": uuid.uuid4().hex, "database": None, "new": True}
        if url is None and described["database"]:
            url = make_url(described["database"])
        is_new = described.get("new", False)
        if url is None and not is_new and not (root / SQLITE_FILE).is_file():
            raise InputError(f"{root} has lost its {SQLITE_FILE}. Restore it from a backup.")
        store = Store(root, described["id"], _engine(url, root))
        try:
            with store.engine.begin() as connection:
                _check_identity(connection, store, is_new)
                if is_new:  # before the commit, so that a crash cannot orphan the database
                    _describe(store, url, new=True)
                _migrate(connection, store)
        except DBAPIError as error:
            cause = str(error.orig).strip().splitlines()[0]
            raise InputError(f"The store's database cannot be opened: {cause}") from None
        if is_new or (create and _without_password(url) != described["database"]):
            _describe(store, url)
    return store


def _make_folder(root: Path, create: bool) -> None:
    if not create:
        raise InputError(f"{root} is not the store of a service: it has no {STORE_FILE}.")
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    names = {path.name for path in root.iterdir() if not path.name.startswith(".")}
    if {"nights", "replicas"} & names and not is_store(root):
        raise InputError(f"{root} has no {STORE_FILE}, and is in use. Give --store a new folder.")
    if not names:  # patients' nights do not belong in the repository around it
        (root / ".gitignore").write_text("*\n")


def _described(root: Path) -> dict[str, Any] | None:
    if not is_store(root):
        return None
    try:
        content = read_json(root / STORE_FILE)
        refuse_newer_format(root / STORE_FILE, content["format_version"], FORMAT_VERSION)
        return {"id": content["id"], "database": content["database"], **content}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{root / STORE_FILE} is damaged. Restore it from a backup.") from None


def _describe(store: Store, url: URL | None, **more: bool) -> None:
    about = {"format_version": FORMAT_VERSION, "id": store.id, "database": _without_password(url)}
    write_json(store.root / STORE_FILE, about | more)


def _without_password(url: URL | None) -> str | None:
    if url is None:
        return None
    query = {key: value for key, value in url.query.items() if "password" not in key}
    bare = URL.create(url.drivername, url.username, None, url.host, url.port, url.database, query)
    return bare.render_as_string()


def _postgres_url(database: str) -> URL:
    try:
        url = make_url(database)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError(
            "--database takes a URL such as postgresql://USER@HOST/NAME. Without it, the store "
            "keeps an SQLite database in its folder."
        )
    return url.set(drivername="postgresql+psycopg")


def _engine(url: URL | None, root: Path) -> Engine:
    if url:
        waits = {} if "connect_timeout" in url.query else {"connect_timeout": 10}
        return create_engine(url, hide_parameters=True, pool_pre_ping=True, connect_args=waits)
    file = URL.create("sqlite", database=str(root / SQLITE_FILE))
    engine = create_engine(file, hide_parameters=True, connect_args={"timeout": 30})

    @event.listens_for(engine, "connect")
    def set_up(connection: Any, _: object) -> None:
        for setting in ("journal_mode=WAL", "foreign_keys=ON", "secure_delete=ON"):
            connection.execute(f"PRAGMA {setting}")

    return engine


def _check_identity(connection: Connection, store: Store, is_new: bool) -> None:
    """With the wrong database, nights would be listed without files, and files without nights."""
    has_tables = inspect(connection).has_table(identity.name)
    owner = connection.scalar(select(identity.c.store_id)) if has_tables else None
    if owner not in (None, store.id):
        raise InputError(
            f"The database belongs to another store than {store.root}. "
            "Replicas need the same --store folder and the same --database."
        )
    if owner is None and not is_new:
        raise InputError(
            f"{store.root} was made with another database, and this one is empty. "
            "Give the store's own --database, restore a backup into it, or use a new --store."
        )


def _migrate(connection: Connection, store: Store) -> None:
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    if connection.dialect.name == "sqlite":  # its driver would commit each CREATE by itself
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    config = Config(attributes={"connection": connection})
    scripts = Path(__file__).with_name("migrations")
    config.set_main_option("script_location", str(scripts).replace("%", "%%"))
    try:
        command.upgrade(config, "head")
    except CommandError:
        raise InputError(
            f"The database of {store.root} was written by a newer apneaflow. Upgrade apneaflow."
        ) from None
    if connection.scalar(select(identity.c.store_id)) is None:
        connection.execute(insert(identity).values(store_id=store.id))
