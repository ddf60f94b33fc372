import pytest

from apneaflow.acquire.builtin import find_obstacle
from apneaflow.acquire.sources import Patience, Sources
from apneaflow.shared.errors import InputError, UnreachableError

FILES = {f"slp03{ending}": ending.encode() * 50 for ending in (".hea", ".dat", ".ecg", ".st")}
BEATS, EEG = (("beats",),), (("eeg",),)


@pytest.fixture
def physionet(server):
    server.publish("slpdb/1.0.0", FILES)
    return (server.url,)


@pytest.fixture
def mirrored(server, physionet, tmp_path):
    """The database's folder in a mirror at tmp_path / "mirror"."""
    folder = tmp_path / "mirror/physionet/slpdb/1.0.0"
    folder.mkdir(parents=True)
    for name, body in server.files.items():
        (tmp_path / "mirror/physionet" / name).write_bytes(body)
    return folder


def test_the_mirror_comes_first_and_is_not_linked_to(
    acquire, sources, server, physionet, mirrored, tmp_path
):
    folder = acquire("slpdb", sources(tmp_path / "mirror", physionet))
    assert server.gets == []
    assert (folder / "slp03.ecg").read_bytes() == FILES["slp03.ecg"]
    assert (mirrored / "slp03.ecg").stat().st_nlink == 1


def test_a_mirror_may_be_a_url(acquire, sources, server):
    server.publish("physionet/slpdb/1.0.0", FILES)
    assert (acquire("slpdb", sources(server.url + "/")) / "slp03.st").is_file()


def test_the_second_address_stands_in(acquire, sources, physionet, closed_port):
    assert (acquire("slpdb", sources(None, (closed_port, *physionet))) / "slp03.st").is_file()


def test_the_store_serves_without_a_network(acquire, sources, physionet):
    acquire("slpdb", sources(None, physionet))
    assert (acquire("slpdb", sources(), folder="again") / "slp03.st").is_file()


def test_a_damaged_file_in_the_store_is_fetched_again(acquire, sources, physionet):
    (acquire("slpdb", sources(None, physionet)) / "slp03.st").write_bytes(b"edited")
    folder = acquire("slpdb", sources(None, physionet))
    assert (folder / "slp03.st").read_bytes() == FILES["slp03.st"]


def test_a_bad_file_in_the_mirror_is_taken_from_physionet(
    acquire, sources, physionet, mirrored, tmp_path
):
    (mirrored / "slp03.st").write_bytes(b"bad")
    folder = acquire("slpdb", sources(tmp_path / "mirror", physionet))
    assert (folder / "slp03.st").read_bytes() == FILES["slp03.st"]


def test_a_bad_checksum_is_named_and_leaves_the_earlier_cohort(
    acquire, sources, mirrored, tmp_path
):
    folder = acquire("slpdb", sources(tmp_path / "mirror"))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    (mirrored / "slp03.dat").write_bytes(b"bad")
    with pytest.raises(InputError, match=r"slp03\.dat: the mirror has it with a bad checksum"):
        acquire("slpdb", sources(tmp_path / "mirror"), needs=EEG)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_file_that_the_mirror_lacks_is_named(acquire, sources, mirrored, tmp_path):
    (mirrored / "slp03.st").unlink()
    with pytest.raises(InputError, match=r"slp03\.st: the mirror does not have it") as caught:
        acquire("slpdb", sources(tmp_path / "mirror"))
    assert not isinstance(caught.value, UnreachableError)


def test_a_login_page_is_not_kept_as_the_list_of_checksums(acquire, sources, server):
    server.files["slpdb/1.0.0/SHA256SUMS.txt"] = b"<html>Please log in</html>"
    with pytest.raises(InputError, match="list of checksums"):
        acquire("slpdb", sources(None, (server.url,)))
    server.publish("slpdb/1.0.0", FILES)
    assert (acquire("slpdb", sources(None, (server.url,))) / "slp03.st").is_file()


def test_no_answer_is_unreachable_and_shows_no_password(
    acquire, closed_port, silent_port, tmp_path
):
    mirror = silent_port.replace("//", "//me:secret@")
    nowhere = Sources(tmp_path, mirror, (closed_port, silent_port), Patience(0.2, stall_s=0.2))
    with pytest.raises(UnreachableError, match="does not answer") as caught:
        acquire("slpdb", nowhere)
    assert "secret" not in str(caught.value)
    assert find_obstacle("slpdb", needs=BEATS, sources=nowhere)


def test_reachable_means_that_the_needed_files_can_be_had(
    sources, server, physionet, mirrored, tmp_path
):
    (mirrored / "slp03.dat").unlink()
    assert not find_obstacle("slpdb", needs=BEATS, sources=sources(tmp_path / "mirror"))
    assert find_obstacle("slpdb", needs=EEG, sources=sources(tmp_path / "mirror"))
    assert not find_obstacle("slpdb", needs=EEG, sources=sources(tmp_path / "mirror", physionet))
    assert server.gets == []
    assert not find_obstacle("simulated", needs=EEG, sources=sources())


def test_settings_come_from_the_environment(monkeypatch, tmp_path, closed_port):
    monkeypatch.setenv("APNEAFLOW_MIRROR", str(tmp_path))
    monkeypatch.setenv("APNEAFLOW_PHYSIONET", closed_port)
    found = Sources(tmp_path)
    assert (found.mirror_folder, found.physionet) == (tmp_path, (closed_port,))


def test_a_mirror_that_is_no_folder_is_an_error(sources, tmp_path):
    with pytest.raises(InputError, match=r"APNEAFLOW_MIRROR.*absent"):
        sources(tmp_path / "absent")
