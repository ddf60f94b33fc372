"""POST /v1/score gives what `score --json` gives, and reads nothing but the upload."""

import gzip

import mne
import numpy as np
import pytest
import wfdb
from scipy.io import savemat

import apneaflow
from apneaflow.formats.csv_out import write_csv
from apneaflow.service.schemas import Result
from apneaflow.service.settings import MAX_FILES
from formats import domino_writer
from formats.card_writer import write_machine_events, write_session
from service.servers import answered, write_night
from support import apneaflow_json, wait_for

SPO2 = np.round(95 + 3 * np.sin(np.arange(3 * 3600) / 9))


def within(folder):
    """As a browser sends a folder."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return [(str(path.relative_to(folder.parent)), path.read_bytes()) for path in files]


def refused(server, *files, route="/v1/score", status=422, **fields):
    cause = answered(server.send(route, *files, **fields), status)["detail"]
    assert str(server.store.parent) not in cause and "replicas" not in cause
    return cause


def write_wfdb(folder):
    folder.mkdir()
    wfdb.wrsamp("a01", 1, ["%"], ["SpO2"], SPO2[:, None], fmt=["16"], write_dir=folder)
    return folder


def write_brainvision(folder, data_file):
    folder.mkdir()
    SPO2.astype("<f4").tofile(folder / "bv.eeg")
    (folder / "bv.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
        f"DataFile={data_file}\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=1\nSamplingInterval=1000000\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=SpO2,,1,%\n"
    )
    return folder


def write_eeglab(path, data_file):
    path.parent.mkdir(exist_ok=True)
    (SPO2 * 1e6).astype("<f4").tofile(path.with_suffix(".fdt"))
    shape = {"nbchan": 1, "pnts": len(SPO2), "trials": 1, "srate": 1.0, "xmin": 0.0}
    channels = np.array([("SpO2",)], dtype=[("labels", "O")])
    savemat(path, {"data": str(data_file), "chanlocs": channels, "event": [], **shape})
    return path


def test_every_kind_of_night_gets_the_answer_of_the_command(server, night, tmp_path):
    oximeter, packed = tmp_path / "oximètre 1.csv", tmp_path / "packed.edf.gz"
    write_csv(oximeter, ["Time (s)", "SpO2"], enumerate(SPO2.tolist()))
    packed.write_bytes(gzip.compress(night.read_bytes(), 1))
    short = write_night(tmp_path / "short.edf", hours=0.25)
    hearts = write_night(tmp_path / "hearts.edf", ("ecg",), hours=2)
    both = write_night(tmp_path / "both.edf", ("ecg", "spo2"), hours=2)
    card = tmp_path / "card"
    write_session(card, minutes=150, apneas=range(300, 8000, 400))
    write_machine_events(card, [(300, 20, "Obstructive Apnea")])
    for path in [*card.rglob("*_BRP.edf")]:
        path.with_suffix(".edf.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
    domino_writer.write_night(tmp_path / "domino")
    folders = [card, tmp_path / "domino", write_wfdb(tmp_path / "wfdb")]
    folders.append(write_brainvision(tmp_path / "brainvision", "bv.eeg"))
    folders.append(write_eeglab(tmp_path / "eeglab" / "lab.set", "lab.fdt").parent)
    files = [night, oximeter, packed, short, hearts, both]

    expected = apneaflow_json("score", *files, *folders, "--jobs", 1, cwd=tmp_path, status=1)
    answers = [*map(server.score, files), *(server.score(*within(each)) for each in folders)]
    assert {a["recording"]: a for a in answers} == {e["recording"]: e for e in expected}
    assert [a["recording"] for a in answers if a["status"] != "scored"] == ["short", "domino"]
    for answer in answers:
        assert Result.model_validate(answer).model_fields_set == set(answer)
    # Without its folders, a card's night is still joined by the names of its files.
    flat = [(name.rpartition("/")[2], content) for name, content in within(card)]
    assert server.score(*flat) == answers[len(files)]


def test_the_fields_are_the_commands_flags(server, night, tmp_path):
    stages = tmp_path / "hypnogram.csv"
    write_csv(stages, ["start_s", "duration_s", "stage"], [(0, 900, "wake"), (900, 9000, "n2")])
    flags = ("--stages", stages, "--hypopneas", "4%", "--channel", "spo2=SpO2")
    (expected,) = apneaflow_json("score", night, *flags, cwd=tmp_path)
    assert (expected["time_basis"], expected["hypopneas"]) == ("sleep", "4%")
    assert server.score(night, stages=stages, hypopneas="4%", channel="spo2=SpO2") == expected


def test_a_scorers_events_are_counted_or_compared_with(server, night, tmp_path):
    events, reference = tmp_path / "events.csv", tmp_path / "reference.csv"
    for path, step_s in ((events, 300), (reference, 200)):
        rows = [(onset_s, 20, "hypopnea") for onset_s in range(600, 9000, step_s)]
        write_csv(path, ["onset_s", "duration_s", "kind"], rows)
    flags = ("--events", events, "--reference", reference)
    (expected,) = apneaflow_json("score", night, *flags, cwd=tmp_path)
    assert expected["events_by"] == "person" and expected["agreement"]
    assert server.score(night, events=events, reference=reference) == expected
    Result.model_validate(expected)


def test_wfdb_annotations_find_their_records_header(server, tmp_path):
    folder = write_wfdb(tmp_path / "wfdb")
    wfdb.wrann("a01", "apn", np.arange(0, 10800, 60), ["N", "A"] * 90, write_dir=folder)
    answer = server.score(folder / "a01.hea", folder / "a01.dat", reference=folder / "a01.apn")
    assert answer["agreement"]["reference_ahi"] == (
        apneaflow.score(folder / "a01.hea", reference=folder / "a01.apn").agreement.reference_ahi
    )
    assert len(answer["reference"]["events"]) == 90


def test_beats_stand_in_for_an_ecg(server, tmp_path):
    hearts, beats = write_night(tmp_path / "hearts.edf", ("ecg",), hours=2), tmp_path / "beats.csv"
    write_csv(beats, ["time_s"], [(each,) for each in np.cumsum(1 + np.sin(np.arange(7000)) / 20)])
    given = server.score(hearts, beats=beats)["ahi"]
    assert given == apneaflow.score(hearts, beats=beats).ahi != server.score(hearts)["ahi"]


def test_no_signal_is_kept(server, night):
    server.score(("not-kept.edf", night.read_bytes()))
    refused(server, ("not-kept.edf", b"0       damaged"))
    assert not [*server.store.rglob("not-kept*")]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"hypopneas": "5%"}, "3% or 4%"),
        ({"stages": "/etc/hostname"}, "takes a file, or the word auto"),
        ({"beats": "/etc/hostname"}, "takes a file"),
        ({"channel": "airflow=Absent"}, "Absent"),
        ({"read": "date_ordr=dmy"}, "date_order"),
        ({"stage": "auto"}, "Did you mean 'stages'"),
        ({"subject": "a\0b"}, "control character"),
        ({"subject": "x" * 1001}, "1,000 bytes"),
    ],
)
def test_a_bad_field_is_refused_with_its_cause(server, night, fields, cause):
    assert cause in refused(server, night, **fields)


def test_bad_files_are_refused_with_their_cause(server, night):
    content = night.read_bytes()
    assert refused(server, ("empty.edf", b"")).startswith("empty.edf: ")
    assert refused(server, ("cut.edf", content[:300])).startswith("cut.edf: ")
    assert "2 nights" in refused(server, ("a.edf", content), ("b.edf", content))
    assert "twice" in refused(server, ("a.edf", content), ("a.edf", content))
    assert "twice" in refused(server, ("a", content), ("a/b/c.edf", content))
    assert "too long" in refused(server, ("a" * 300, content))
    assert "as `stages`" in refused(server, ("s.csv", b"start_s,duration_s,stage\n0,30,n2\n"))
    many = [(f"{number}.edf", b"") for number in range(MAX_FILES + 1)]
    assert "1,000 files" in refused(server, *many, status=413)
    assert "1000 nights" in refused(server, *many[1:], subject="the limit itself is allowed")


def test_a_body_that_is_no_form_is_refused(server):
    assert "multipart" in answered(server.http.post("/v1/score", json={}), 422)["detail"]
    head = b'--b\r\nContent-Disposition: form-data; name="files"; filename="a.csv"\r\n\r\n1,2'
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    for body, cause in ((head, "cut short"), (b"--c\r\n", "not valid"), (b"", "cut short")):
        response = server.http.post("/v1/nights", content=body, headers=headers)
        assert cause in answered(response, 422)["detail"]


@pytest.mark.parametrize(
    "name",
    ["../../../../../escaped.edf", "{}/escaped.edf", "..\\..\\escaped.edf", "C:\\x\\escaped.edf"],
)
def test_a_file_name_leads_nowhere(server, night, name):
    kept = server.settled(server.keep((name.format(server.store)[-90:], night.read_bytes())))
    assert (kept["name"], kept["state"]) == ("escaped", "scored")
    (stored,) = server.store.parent.rglob("escaped.edf")
    assert stored.is_relative_to(server.store / "nights" / kept["id"])
    server.http.delete(f"/v1/nights/{kept['id']}")


@pytest.mark.parametrize("route", ["/v1/score", "/v1/nights"])
def test_a_header_that_names_another_path_is_refused(server, night, tmp_path, route):
    header = (write_wfdb(tmp_path / "wfdb") / "a01.hea").read_text()
    for outside in (tmp_path / "wfdb" / "a01.dat", "../../a01.dat"):
        named = ("a01.hea", header.replace("a01.dat", str(outside)).encode())
        assert "outside" in refused(server, named, route=route)
    for number, start in enumerate(("", "../" * 12)):
        folder = tmp_path / str(number)
        write_brainvision(folder, f"{start}{folder}/bv.eeg")
        assert "outside" in refused(server, folder / "bv.vhdr", route=route)
        assert "outside" in refused(server, night, stages=folder / "bv.vhdr", route=route)
    cohort = f"recording,subject,signals\na,b,{night}\n".encode()
    for files in ([("list.csv", cohort)], [("cohort.csv", cohort), night]):
        assert "lists a cohort" in refused(server, *files, route=route)


def test_links_that_only_mne_follows_stay_inside_too(server, tmp_path):
    eeglab = write_eeglab(tmp_path / "lab.set", tmp_path / "lab.fdt")
    info = mne.create_info(["SpO2"], 100.0, "misc", verbose="error")
    raw = mne.io.RawArray(np.repeat(SPO2, 50)[None], info, verbose="error")
    first, second, *rest = raw.save(
        tmp_path / "twelve-chars_raw.fif", split_size="2MB", verbose="error"
    )
    assert server.score(first, second, *rest)["recording"] == first.stem
    # The link is replaced by a path of the same length, which leaves the file's structure whole.
    elsewhere = server.store / "raw.fif"
    elsewhere.write_bytes(second.read_bytes())
    link = "../" * 5 + elsewhere.name
    assert apneaflow.score(eeglab).status == "scored"
    assert "outside" in refused(server, eeglab)
    linked = first.read_bytes().replace(second.name.encode(), link.encode())
    assert "outside" in refused(server, (first.name, linked))
    failed = server.settled(server.keep(eeglab))
    assert failed["state"] == "failed" and "outside" in failed["reason"]


def test_the_metrics_count_requests_and_outcomes(server, night):
    def counts():
        return np.array(
            [
                server.metric("apneaflow_requests_total", route="/v1/score", status="200"),
                server.metric("apneaflow_requests_total", route="/v1/score", status="422"),
                server.metric("apneaflow_request_seconds_count", route="/v1/score"),
                server.metric("apneaflow_nights_total", model="breathing", outcome="scored"),
                server.metric("apneaflow_nights_total", outcome="error"),
            ]
        )

    wait_for(lambda: server.metric("apneaflow_queue") == 0)
    before = counts()
    server.score(night)
    refused(server, ("empty.edf", b""))
    assert (counts() - before).tolist() == [1, 1, 2, 1, 1]
    assert server.metric("apneaflow_model_info", role="served", model="shipped") == 1
