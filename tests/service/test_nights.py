"""Kept nights."""

import json

import apneaflow
from service.servers import answered


def test_a_kept_night_is_scored_listed_and_deleted(server, night):
    response = server.send("/v1/nights", night, subject="S-17")
    kept = answered(response, 201)
    assert (kept["state"], response.headers["location"]) == ("queued", f"/v1/nights/{kept['id']}")

    scored = server.settled(kept["id"])
    expected = json.loads(json.dumps(apneaflow.score(night).to_dict()))
    assert (scored["state"], scored["subject"], scored["name"]) == ("scored", "S-17", "jane-doe")
    assert scored["result"] == expected == server.score(night)
    listed = server.get("/v1/nights")["nights"][0]
    assert (listed["id"], listed["ahi"]) == (kept["id"], expected["ahi"])

    assert [*server.store.rglob(f"{kept['id']}/**/{night.name}")]
    assert server.http.delete(f"/v1/nights/{kept['id']}").status_code == 204
    assert server.http.get(f"/v1/nights/{kept['id']}").status_code == 404
    assert not [*server.store.rglob(f"*{kept['id']}*")]
