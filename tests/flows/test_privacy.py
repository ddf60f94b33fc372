"""Nothing leaves the machine, and no output names the patient."""

import datetime
import ipaddress
import json
import os

import edfio

from support import command, snapshot, unmarked_cohort

# Python runs this in every process that it starts, Prefect's server and the workers too.
WATCH_SOCKETS = """
import json, sys

def note(event, arguments):
    host = None
    if event in ("socket.connect", "socket.sendto", "socket.bind"):
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    if host is not None:
        with open({log!r}, "a") as log:
            print(json.dumps(host if isinstance(host, str) else host.decode()), file=log)

sys.addaudithook(note)
"""
PATIENT = edfio.Patient(
    code="MRN4711X", sex="F", birthdate=datetime.date(1951, 5, 2), name="Haagse_Harriet"
)
SECRETS = ("MRN4711X", "Haagse", "Harriet", "02-MAY-1951", "1951-05-02", "NurseNorbert")


def test_a_run_a_release_and_a_score_stay_on_loopback_and_name_nobody(tmp_path):
    cohort = unmarked_cohort(tmp_path / "nights", people=7, hours=1.1, inputs=("ecg", "spo2"))
    for path in cohort.parent.glob("*.edf"):
        edf = edfio.read_edf(path, lazy_load_data=False)
        edf.patient = PATIENT
        edf.recording = edfio.Recording(investigator_technician_code="NurseNorbert")
        edf.write(path)
    assert b"Haagse" in path.read_bytes()
    log, work = tmp_path / "hosts.log", tmp_path / "work"
    (tmp_path / "sitecustomize.py").write_text(WATCH_SOCKETS.format(log=str(log)))
    env = {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), os.getenv("PYTHONPATH")]))}

    work.mkdir()
    printed = ""
    for arguments in (
        ("init", "."),
        ("run", "lab", "--cohort", cohort, "--method", "oximetry", "--set", "model.trees=40"),
        ("release", "lab"),
        ("drift", cohort),
        ("score", path, "--json"),
        ("check", path, "--json"),
    ):
        ended = command("apneaflow", *arguments, cwd=work, env=env)
        printed += ended.stdout + ended.stderr

    hosts = {json.loads(line) for line in log.read_text().splitlines()}
    assert "127.0.0.1" in hosts
    assert [h for h in hosts if h != "localhost" and not ipaddress.ip_address(h).is_loopback] == []
    outputs = snapshot(work) | {"the terminal": printed.encode()}
    assert work / "apneaflow-scores" / f"{path.stem}.annotations.edf" in outputs
    for where, content in outputs.items():
        assert not [secret for secret in SECRETS if secret.encode() in content], where
