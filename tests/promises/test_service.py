"""The service's routes, fields and metrics, and the stores that earlier versions made."""

import json
import re
import tarfile
from pathlib import Path

import pytest

import apneaflow
from apneaflow.service.store.opening import FORMAT_VERSION
from promises.ledger import assert_kept
from promises.test_fields import fields
from service.servers import serving
from support import apneaflow_json

STORES = sorted(Path(__file__).with_name("stored").glob("store-*"))
# The other routes are the web app's own.
PUBLIC = ("/healthz", "/metrics", "/v1/score", "/v1/nights")
PUBLIC += tuple(f"/v1/nights/{{id}}{end}" for end in ("", "/scoring", "/sign", "/report.pdf"))


@pytest.fixture(scope="module", params=STORES, ids=lambda folder: folder.name)
def reopened(request, tmp_path_factory):
    """Today's server on a stored store, and what was said of that then."""
    folder = tmp_path_factory.mktemp("reopened")
    with tarfile.open(request.param / "store.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    compared = apneaflow_json("shadow", cwd=folder)  # before the server adds to the log
    with serving(folder) as server:
        yield server, compared, json.loads((request.param / "answers.json").read_text())


def holds(now, then):
    """Whether all that was said then is said now. More may be."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def test_there_is_a_stored_store_of_every_format():
    assert [each.name for each in STORES] == [f"store-{n + 1}" for n in range(FORMAT_VERSION)]


def test_a_stored_store_opens_whole(reopened):
    server, compared, then = reopened
    assert holds(compared, then["shadow"])
    for route, answer in then["routes"].items():
        assert holds(server.get(route), answer), route
    (signed,) = apneaflow.read_cohort(server.store / "cohort.csv").nights
    assert signed.signals.is_file() and signed.events.is_file()
    assert server.http.get(f"/v1/nights/{signed.recording}/report.pdf").status_code == 200
    assert server.settled(then["queued"])["state"] == "scored"


def api_lines(api):
    """A result's fields are those of `score --json`, which have their own list."""

    def inside(schema, path):
        if name := schema.get("$ref", "").rpartition("/")[2]:
            schema = {} if name == "Result" else api["components"]["schemas"][name]
        for name, inner in schema.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from inside(inner, f"{path}.{name}")
        for inner in (*schema.get("anyOf", ()), *filter(None, [schema.get("items")])):
            yield from inside(inner, path)

    for path in PUBLIC:
        for method, route in api["paths"][path].items():
            yield (name := f"{method.upper()} {path}")
            yield from (
                f"{name} {each['in']} {each['name']}" for each in route.get("parameters", ())
            )
            answers = {code: each for code, each in route["responses"].items() if code < "300"}
            for part, body in {"body": route.get("requestBody", {}), **answers}.items():
                for content in body.get("content", {}).values():
                    yield from inside(content.get("schema", {}), f"{name} {part}")


def test_the_routes_fields_and_metrics_are_those_promised(reopened):
    server, compared, _ = reopened
    metrics = re.findall(r"# TYPE (apneaflow\w+(?<!_created)) ", server.http.get("/metrics").text)
    lines = {*api_lines(server.get("/openapi.json")), *fields(compared, "shadow --json")}
    assert_kept("service.txt", lines | {f"metric {name}" for name in metrics})
