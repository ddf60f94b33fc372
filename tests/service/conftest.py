import pytest

from service.postgres import temporary_postgres
from service.servers import serving, write_night


@pytest.fixture(scope="session")
def night(tmp_path_factory):
    """A simulated night of airflow, effort and SpO2."""
    return write_night(tmp_path_factory.mktemp("night") / "jane-doe.edf")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """With no flags. Tests share it, so its store holds their nights too."""
    with serving(tmp_path_factory.mktemp("server")) as started:
        yield started


@pytest.fixture(scope="session")
def postgres():
    """A real one. Its `new_database()` gives the URL of an empty database."""
    with temporary_postgres() as started:
        yield started
