"""A PostgreSQL of the tests' own: in a temporary folder, on a free port of loopback."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg
import pytest

from support import wait_for


class Postgres:
    def __init__(self, programs, folder):
        self.programs, self.folder, self.password = programs, folder, secrets.token_hex(12)
        # It refuses to run as root.
        self.user = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        (folder / "password").write_text(self.password)
        for path in (folder, folder / "password") if self.user else ():
            shutil.chown(path, "nobody")
        options = ("-U", "lab", "--auth=scram-sha-256", "--pwfile=password", "-E", "UTF8", "-N")
        initdb = [programs / "initdb", *options, "--no-locale", "data"]
        subprocess.run(initdb, cwd=folder, check=True, capture_output=True, **self.user)

    def url(self, name):
        return f"postgresql://lab:{self.password}@127.0.0.1:{self.port}/{name}"

    def start(self):
        options = ("-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F")
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [self.programs / "postgres", *options], cwd=self.folder, stderr=log, **self.user
            )
        wait_for(self._answers, self.folder / "log")

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait()

    def new_database(self):
        name = f"test_{secrets.token_hex(4)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with suppress(psycopg.OperationalError), psycopg.connect(self.url("postgres")):
            return True
        return False


@contextmanager
def temporary_postgres():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if found[-1] is None or os.name != "posix":
        pytest.skip("needs PostgreSQL's initdb, as Debian's package postgresql installs it")
    with tempfile.TemporaryDirectory() as folder:
        postgres = Postgres(Path(found[-1]).resolve().parent, Path(folder))
        postgres.start()
        try:
            yield postgres
        finally:
            postgres.stop()
