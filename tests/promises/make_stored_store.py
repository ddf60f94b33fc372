"""Writes stored/store-N for the store's current format. It is run once a format, from tests/:

python -m promises.make_stored_store
"""

import json
import tarfile
import tempfile
from pathlib import Path

from apneaflow.service.store.opening import FORMAT_VERSION
from service.scorers import event, save, sign
from service.servers import serving, stopped, write_night
from support import apneaflow_json, wait_for

TARGET = Path(__file__).with_name("stored") / f"store-{FORMAT_VERSION}"
OF_A_NIGHT = ("id", "state", "reason", "name", "subject", "created_at", "model", "ahi", "severity")


def fill(folder):
    """A signed night, a failed one, one that is only logged, and one left in the queue."""
    night = write_night(folder / "night.edf", ("airflow", "spo2"), hours=2)
    other = write_night(folder / "other.edf", ("airflow", "spo2"), hours=2, number=1)
    with serving(folder, "--model", "breathing", "--shadow", "oximetry") as server:
        ids = [server.keep(night, subject="S-1", hypopneas="4%"), server.keep(("empty.edf", b""))]
        server.score(other, subject="S-2")
        wait_for(lambda: server.metric("apneaflow_nights_total", role="shadow") == 3)
        signed = f"/v1/nights/{ids[0]}"
        save(server, signed, events=[*server.get(f"{signed}/scoring")["events"], event(5)])
        sign(server, signed, comment="One more apnea.")
        scoring = server.get(f"{signed}/scoring")
        routes = {f"{signed}/scoring": {key: scoring[key] for key in ("events", "excluded")}}
        for found in map(server.settled, ids):
            result = found["result"] and {key: found["result"][key] for key in ("ahi", "events")}
            kept = {key: found[key] for key in OF_A_NIGHT} | {"result": result}
            routes[f"/v1/nights/{found['id']}"] = kept
        with stopped(*server.workers()):
            queued = server.keep(night)
            server.process.terminate()
            server.process.wait()
    return {"routes": routes, "queued": queued, "shadow": apneaflow_json("shadow", cwd=folder)}


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


if __name__ == "__main__":
    TARGET.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        (TARGET / "answers.json").write_text(json.dumps(fill(Path(scratch))) + "\n")
        with tarfile.open(TARGET / "store.tar.xz", "w:xz") as archive:
            archive.add(Path(scratch, "apneaflow-store"), "apneaflow-store", filter=anonymous)
