import pytest

from apneaflow.formats.sniff import container_of
from apneaflow.shared.errors import InputError

ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
TEXTS = {
    "Zeit;Sättigung\r\n23:00:00;96\r\n": "text",
    "0       \n1       \n": "text",
    "812 1\n1.624 16\n": "text",
    '<?xml version="1.0"?>\n<a/>': "xml",
    "\n<PSGAnnotation>\n<ScoredEvents/></PSGAnnotation>": "xml",
    "<script>x</script>,SpO2\n": "text",
    "# note\nr 1 100 300\nr.dat 16 200\n": "wfdb_header",
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_is_told_apart_in_any_encoding(tmp_path, encoding):
    for text, container in TEXTS.items():
        (tmp_path / "file").write_bytes(text.encode(encoding))
        assert container_of(tmp_path / "file") == container, text


@pytest.mark.parametrize(
    ("content", "container"),
    [
        (b"PK\x03\x04rest", "excel"),
        (b"\x64\x04" * 50 + b"\0\0", "wfdb_annotation"),
        (bytes(range(256)), "other"),
    ],
)
def test_binary_files(tmp_path, content, container):
    (tmp_path / "file.csv").write_bytes(content)
    assert container_of(tmp_path / "file.csv") == container


def test_what_is_no_file_is_named(tmp_path):
    (tmp_path / "empty").touch()
    for name, cause in [("empty", "is empty"), ("absent", "no such file"), ("", "folder")]:
        with pytest.raises(InputError, match=cause):
            container_of(tmp_path / name)


def test_every_real_annotation_is_known_without_its_ending(mirror, tmp_path):
    endings = (".apn", ".qrs", ".st", ".ecg")
    files = [
        f for f in mirror.glob("physionet/*/*/*") if f.suffix in endings and f.stem != "README"
    ]
    assert len(files) > 100
    for file in files:
        (tmp_path / "file").write_bytes(file.read_bytes())
        assert container_of(tmp_path / "file") == "wfdb_annotation", file
