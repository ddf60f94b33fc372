"""Kept nights."""

import json

import pytest

import apneaflow
from service.servers import answered, write_night
from support import command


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


def test_a_night_that_cannot_be_scored_says_why(server, tmp_path):
    unread = server.settled(server.keep(("empty.edf", b"")))
    assert (unread["state"], unread["result"]) == ("failed", None)
    assert unread["reason"].startswith("empty.edf: ")
    short = server.settled(server.keep(write_night(tmp_path / "short.edf", hours=0.25)))
    assert (short["state"], short["ahi"], short["result"]["status"]) == (
        "failed",
        None,
        "unscorable",
    )
    assert short["reason"] == short["result"]["reason"]


def test_the_worklist_is_paged_and_subjects_stay_text(server):
    subjects = ["'; DROP TABLE nights; --", "<script>../é</script>", "007"]
    ids = [server.keep(("empty.edf", b""), subject=subject) for subject in subjects]
    for each in ids:
        server.settled(each)
    first, second = (server.get("/v1/nights", state="failed", limit=2, offset=n) for n in (0, 2))
    newest = (first["nights"] + second["nights"])[:3]
    assert [(each["id"], each["subject"]) for each in newest[::-1]] == [
        *zip(ids, subjects, strict=True)
    ]
    assert first["total"] == len(server.get("/v1/nights", state="failed", limit=1000)["nights"])
    assert "limit" in answered(server.http.get("/v1/nights?limit=0"), 422)["detail"]


@pytest.mark.parametrize("night_id", ["%2e%2e", "..%2fmodels", "%00", "0" * 32, "%ff"])
def test_an_id_stays_text(server, night_id):
    assert server.http.delete(f"/v1/nights/{night_id}").status_code == 404
    assert (server.store / "store.json").is_file()


def test_no_generated_request_gets_a_server_error_or_breaks_the_schema(server, tmp_path):
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    bounds = ("--max-examples", 15, "--generation-deterministic", "--request-timeout", 600)
    run = ("schemathesis", "run", f"{server.url}/openapi.json", "--checks", checks, *bounds)
    options = ("--phases", "coverage,fuzzing", "--suppress-health-check", "all")
    before = server.metric("apneaflow_requests_total", route="/v1/nights", status="201")
    command(*run, *options, cwd=tmp_path, env={"NO_PROXY": "*"})
    assert server.metric("apneaflow_requests_total", route="/v1/nights", status="201") > before
    assert " ERROR " not in server.log.read_text()
