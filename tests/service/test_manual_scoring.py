"""Correcting and signing nights through the API, and the cohort that comes of it."""

import base64
import csv
import io
from concurrent.futures import ThreadPoolExecutor

import edfio
import numpy as np
import pytest
from pypdf import PdfReader

import apneaflow
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.service.store.opening import now, open_store
from apneaflow.service.store.tables import nights
from apneaflow.service.store.worklist import need_of, note_shadow, reasons_of, worklist_page
from service.scorers import event, put, save, scored_night, sign, span
from service.servers import answered, serving, write_night
from support import command


@pytest.fixture(scope="module")
def oximeter_night(tmp_path_factory):
    return write_night(tmp_path_factory.mktemp("oximeter") / "finger.edf", ["spo2"], number=3)


def listed(server, route):
    """The night's row of cohort.csv, or None."""
    with (server.store / "cohort.csv").open(encoding="utf-8") as file:
        return next((row for row in csv.DictReader(file) if row["recording"] in route), None)


def as_trained_on(server, route):
    signed = read_cohort(server.store / "cohort.csv").nights
    night = next(night for night in signed if night.recording in route)
    return read_night(night, roles=None, options=ReadOptions())


def report(server, route, **query):
    response = server.http.get(f"{route}/report.pdf", params=query)
    assert response.headers["content-type"] == "application/pdf", response.text
    pages = PdfReader(io.BytesIO(response.content)).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


def test_saving_what_was_read_changes_no_result(server, night):
    route = scored_night(server, night)
    before = server.get(route)["result"]
    assert {each["made_by"] for each in save(server, route)["events"]} == {"model"}
    assert server.get(route)["result"] == before


def test_edits_give_what_the_python_steps_give(server, night):
    route = scored_night(server, night)
    first, second, *rest = server.get(f"{route}/scoring")["events"]
    events = [second | {"kind": "mixed"}, *rest, event(5.0)]
    saved = save(server, route, events=events, excluded=[span(3600, 900)])

    prepared = apneaflow.prepare(night)
    found = prepared.model.detect(prepared)
    found = found.without(found.events[0].id).changing(found.events[1].id, kind="mixed")
    expected = apneaflow.summarize(
        prepared, found.adding(5.0, 15, "obstructive").excluding(3600, 900)
    )
    result = server.get(route)["result"]
    assert (result["ahi"], result["analysed_hours"]) == (expected.ahi, expected.analysed_hours)
    assert saved["indices"]["ahi"] == result["ahi"] and result["events_by"] == "both"
    assert [e["onset_s"] for e in saved["events"] if e["made_by"] == "person"] == [
        5,
        second["onset_s"],
    ]
    assert server.get(f"{route}/automatic")["events"][0]["onset_s"] == first["onset_s"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"events": [event(-1)]}, "onset_s"),
        ({"events": [event(10, 0)]}, "duration_s"),
        ({"events": [event(10, 15_000)]}, "600"),
        ({"events": [event(10, kind="snore")]}, "obstructive"),
        ({"events": [event(50_000)]}, "recording ends at 10800 s"),
        ({"excluded": [span(0, 10, "a\nb")]}, "reason"),
    ],
)
def test_a_faulty_scoring_is_refused_whole(server, night, changes, cause):
    route = scored_night(server, night)
    assert cause in answered(put(server, route, **changes), 422)["detail"]
    assert server.get(route)["edited_at"] is None


def test_one_or_two_events_leave_an_estimate_alone_and_become_no_labels(server, oximeter_night):
    route = scored_night(server, oximeter_night)
    estimate = server.get(route)["ahi"]
    saved = save(server, route, events=[event(100), event(200)])
    assert estimate > 15 and saved["indices"]["ahi"] == estimate and len(saved["events"]) == 2
    assert save(server, route, excluded=[span(0, 1800)])["indices"]["analysed_hours"] <= 2.5
    sign(server, route)
    assert "2 events without scoring the whole night" in report(server, route)
    assert (listed(server, route)["events"], listed(server, route)["ahi"]) == ("", "")

    answered(server.http.post(f"{route}/reopen"))
    assert save(server, route, excluded=[], whole_night=True)["indices"]["ahi"] == 0.7
    sign(server, route)
    assert len(as_trained_on(server, route).annotations.events) == 2


def test_a_signed_version_is_frozen_and_reopening_keeps_it(server, night):
    route = scored_night(server, night, subject="=S 1")
    assert "Automatic scoring" in report(server, route) and listed(server, route) is None
    excluded = [span(0, 600, "before lights off"), span(3000, 120, "apnea, or the cannula?")]
    saved = save(
        server, route, events=server.get(f"{route}/scoring")["events"][3:], excluded=excluded
    )
    assert "Not signed" in report(server, route) and listed(server, route) is None
    answered(server.http.post(f"{route}/sign", json={"name": " "}), 422)

    assert sign(server, route, comment="<b>Mouth breathing</b>")["state"] == "signed"
    signed = report(server, route)
    assert "signed by Ada Scorer on 20" in signed and "<b>Mouth breathing</b>" in signed
    answered(put(server, route), 409)
    answered(server.http.post(f"{route}/sign", json={"name": "Bo"}), 409)
    row, labels = listed(server, route), as_trained_on(server, route).annotations
    assert (float(row["ahi"]), row["proposed_by"]) == (saved["indices"]["ahi"], "breathing")
    assert row["simulated"] == "true"
    assert [e.onset_s for e in labels.events] == [e["onset_s"] for e in saved["events"]]
    assert all(
        vars(s) | each == vars(s) for s, each in zip(labels.excluded, excluded, strict=False)
    )
    assert len(labels.excluded) >= 2

    assert answered(server.http.post(f"{route}/reopen", json={"name": "Bo"}))["version"] == 2
    assert listed(server, route) is None
    save(server, route, events=[])
    sign(server, route, "Bo")
    history = server.get(f"{route}/history")
    assert [(each["version"], each["signed_by"]) for each in history] == [
        (2, "Bo"),
        (1, "Ada Scorer"),
    ]
    assert report(server, route, version=1) == signed != report(server, route)
    assert as_trained_on(server, route).annotations.events == ()  # healthy, and not unlabelled

    server.http.delete(route)
    assert listed(server, route) is None
    assert not (server.store / route.removeprefix("/v1/")).exists()


def test_a_blind_night_shows_nothing_of_the_model_until_it_is_signed(server, night):
    night_id = server.keep(night)
    route = f"/v1/nights/{night_id}"
    answered(server.http.post(f"{route}/blind"))
    about = server.settled(night_id)
    assert (about["ahi"], about["result"], server.get(f"{route}/scoring")["events"]) == (
        None,
        None,
        [],
    )
    answered(server.http.get(f"{route}/automatic"), 409)
    answered(server.http.get(f"{route}/report.pdf"), 409)
    assert save(server, route, events=[event(100)])["indices"]["ahi"] is None  # none was looked at
    answered(server.http.post(f"{route}/sign", json={"name": "Ada"}), 409)
    assert save(server, route, excluded=[])["indices"]["ahi"] == 0.3
    sign(server, route)
    assert listed(server, route)["proposed_by"] == "blind"
    assert server.get(f"{route}/automatic")["events"]

    seen = scored_night(server, night)
    answered(server.http.post(f"{seen}/reviewed", json={"reviewed": [[0, 30]]}))
    answered(server.http.post(f"{seen}/blind"), 409)


def test_a_page_holds_the_recorded_samples_and_from_afar_their_extremes(server, night):
    route = scored_night(server, night)
    channel = server.get(f"{route}/layout")["channels"][0]
    recorded, rate = edfio.read_edf(night).get_signal(channel["label"]).data, channel["rate_hz"]

    def page(**query):
        text = server.get(f"{route}/signals", **query)["channels"][0]["values"]
        return np.frombuffer(base64.b64decode(text), "<f4")

    in_view = recorded[int(600 * rate) : int(630 * rate) + 1]
    np.testing.assert_allclose(page(start_s=600, duration_s=30), in_view, atol=1e-5)
    whole = page(duration_s=10800, points=500)
    assert len(whole) <= 500 and whole.max() == pytest.approx(recorded.max(), abs=1e-5)
    assert len(page(start_s=1e6)) == 0


def test_a_failed_night_is_tried_again_and_trained_on_with_the_picked_channels(
    server, night, tmp_path
):
    edf = edfio.read_edf(night)
    roles = [c.role for c in apneaflow.read_recording(night).available]
    for number, signal in enumerate(edf.signals):
        signal.label, signal.physical_dimension = f"X{number}", ""
    edf.write(tmp_path / "unnamed.edf")
    route = scored_night(server, tmp_path / "unnamed.edf")
    assert server.get(route)["needs_person"] == ["failed"]
    assert "X0" in answered(server.http.get(f"{route}/scoring"), 422)["detail"]
    assert [each["label"] for each in server.get(f"{route}/channels")] == [*edf.labels]

    picked = [f"{role}=X{roles.index(role)}" for role in ("airflow", "effort", "spo2")]
    night_id = answered(server.http.post(f"{route}/retry", json={"channel": picked}))["id"]
    ahi = server.settled(night_id)["ahi"]
    sign(server, route)
    answered(server.http.post(f"{route}/retry", json={}), 409)
    assert apneaflow.score(as_trained_on(server, route)).ahi == pytest.approx(ahi, abs=0.5)


@pytest.mark.parametrize(
    ("result", "reasons"),
    [
        ({"ahi": 50}, []),
        ({"ahi": 14}, ["near_boundary"]),
        ({"ahi": 22, "ahi_interval": (14, 24), "events_by": "model"}, ["near_boundary"]),
        ({"ahi": 22, "ahi_interval": (14, 24)}, []),
        ({"ahi": 4, "notices": ["more_desaturations"]}, ["sensors_disagree", "near_boundary"]),
    ],
)
def test_why_a_night_needs_a_person(result, reasons):
    assert reasons_of(need_of({"status": "scored"} | result)) == reasons


def test_a_night_comes_first_where_the_shadow_model_gives_another_severity(tmp_path):
    store = open_store(tmp_path / "store", create=True)
    row = {"created_at": now(), "name": "n", "form": {}, "state": "scored", "attempts": 1}
    with store.engine.begin() as connection:
        for night_id, need, shadows in (("a", 0, "severe"), ("b", 2, "mild"), ("c", -1, "severe")):
            connection.execute(
                nights.insert(), row | {"id": night_id, "need": need, "severity": "mild"}
            )
            note_shadow(connection, night_id, {"severity": shadows})
        page = {"state": None, "search": "", "ascending": False, "offset": 0, "limit": 9}
        ordered, _ = worklist_page(connection, order="need", **page)
    store.engine.dispose()
    assert [reasons_of(night.need) for night in ordered] == [
        ["shadow_differs"],
        ["near_boundary"],
        [],
    ]


def test_two_replicas_on_postgresql_overwrite_nothing(postgres, tmp_path, night):
    tokens = tmp_path / "tokens"
    tokens.write_text("Ada first-token\nBo second-token\n")
    flags = ("--database", postgres.new_database(), "--tokens", tokens, "--shadow", "oximetry")
    with (
        serving(tmp_path, *flags, token="first-token") as one,
        serving(tmp_path, *flags, token="second-token") as other,
    ):
        route, plain = scored_night(one, night, subject="100%"), scored_night(one, night)
        read = one.http.get(f"{route}/scoring")
        answered(one.http.put(f"{route}/scoring", json=read.json()), 428)

        def add(number):
            body = {"events": [*read.json()["events"], event(number)]}
            headers = {"If-Match": read.headers["etag"]}
            return (one, other)[number % 2].http.put(f"{route}/scoring", json=body, headers=headers)

        with ThreadPoolExecutor(6) as threads:
            statuses = [response.status_code for response in threads.map(add, range(6))]
        assert sorted(statuses) == [200, *[412] * 5]
        assert other.get(f"{route}/scoring")["events"][0]["onset_s"] == statuses.index(200)
        stale = {"If-Match": read.headers["etag"]}
        answered(other.http.post(f"{route}/sign", json={}, headers=stale), 412)

        one.http.post(f"{route}/reviewed", json={"reviewed": [[0, 30], [90, 120]]})
        joined = answered(other.http.post(f"{route}/reviewed", json={"reviewed": [[30, 60]]}))
        assert joined["reviewed"] == [[0, 60], [90, 120]]

        assert sign(other, route, "Somebody Else")["signed_by"] == "Bo"
        assert listed(one, route)["signed_by"] == "Bo"
        (changed,) = one.get("/v1/corrections")
        assert (changed["model"], changed["in_service"]) == ("breathing", True)
        assert [changed[name] for name in ("nights", "added", "deleted")] == [1, 1, 0]
        assert changed["kept"] == len(read.json()["events"])

        def ids(**query):
            return [f"/v1/nights/{n['id']}" for n in one.get("/v1/nights", **query)["nights"]]

        assert ids(order="need") == [plain, route] == ids(order="subject")[::-1]
        assert ids(search="0%") == ids(search="BO jane") == ids(state="signed") == [route]
        one.http.delete(route)
        assert listed(other, route) is None
        assert "jane" not in one.log.read_text() + other.log.read_text()


def test_no_generated_request_on_a_real_night_gets_a_server_error(server, night, tmp_path):
    """Made-up ids, as in the test of all routes, get no further than 404."""
    route = scored_night(server, night)
    given = f'[parameters]\n"path.id" = "{route.rpartition("/")[2]}"\n'
    (tmp_path / "schemathesis.toml").write_text(given)
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    run = ("schemathesis", "run", f"{server.url}/openapi.json", "--checks", checks)
    bounds = ("--max-examples", 8, "--generation-deterministic", "--request-timeout", 600)
    options = ("--phases", "fuzzing", "--suppress-health-check", "all")
    own = ("--include-path-regex", "/nights/.*/", "--exclude-path-regex", "retry|blind")
    before = server.metric(
        "apneaflow_requests_total", route="/v1/nights/{id}/signals", status="200"
    )
    command(*run, *bounds, *options, *own, cwd=tmp_path, env={"NO_PROXY": "*"})
    assert (
        server.metric("apneaflow_requests_total", route="/v1/nights/{id}/signals", status="200")
        > before
    )
    assert " ERROR " not in server.log.read_text()
