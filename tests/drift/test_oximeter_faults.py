"""Faults of a new oximeter, and new people without one, on HuGCDN2014-OXI."""

import json
import shutil
import socket
from contextlib import suppress
from functools import partial

import edfio
import httpx
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import uniform_filter1d

from apneaflow.drift.comparison import compare_populations
from apneaflow.drift.params import DriftParams
from apneaflow.drift.profiles import population
from apneaflow.evaluate.protocols import is_holdout_subject
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.options import ReadOptions
from apneaflow.pipeline.monitoring import check_new_nights, find_drift
from apneaflow.pipeline.versions.file_digests import FileDigests
from apneaflow.reports.drift import drift_lines
from apneaflow.scoring.replay import replay
from apneaflow.scoring.saved_model import SavedModel, shipped_model
from apneaflow.shared.digest import value_digest
from apneaflow.shared.workers import LocalWorkers
from apneaflow.shared.workspace import Workspace
from manual.pages import commands
from support import CHECKOUT, command, run_stages, running, wait_for

STEPS = ("acquire", "validate", "segment", "featurize", "train")


def averaged(spo2, seconds):
    """As an oximeter does it: over its readings, and to whole points."""
    read = (spo2 > 50).astype(float)
    mean = uniform_filter1d(spo2 * read, seconds) / uniform_filter1d(read, seconds).clip(1e-9)
    return np.round(mean * read).clip(0, 100)


def lowered(spo2, points):
    return (spo2 - points).clip(0)


def write_cohort(folder, rows, fault=None):
    folder.mkdir(parents=True, exist_ok=True)
    if fault:
        for row in rows.itertuples():
            edf = edfio.read_edf(row.signals)
            edf.signals[0].update_data(fault(edf.signals[0].data))
            edf.write(folder / f"{row.recording}.edf")
        rows = rows.assign(signals=rows.recording + ".edf")
    rows.to_csv(folder / "cohort.csv", index=False)
    return folder / "cohort.csv"


@pytest.fixture(scope="module")
def rows(mirror):
    """The cohort, with paths that hold anywhere."""
    folder = mirror / "cohorts" / "hugcdn"
    table = pd.read_csv(folder / "cohort.csv").drop(columns="beats")
    for column in ("signals", "events"):
        table[column] = [str(folder / name) for name in table[column]]
    return table


@pytest.fixture(scope="module")
def new(rows):
    """Every third person, so that both groups hold controls and patients alike."""
    return rows[::3]


@pytest.fixture(scope="module")
def model(tmp_path_factory, rows, new):
    root = tmp_path_factory.mktemp("trained")
    cohort = write_cohort(root / "lab", rows.drop(new.index))
    return SavedModel(run_stages(root, "oximetry", cohorts=[cohort], steps=STEPS).model)


def check(model, cohort):
    return find_drift(
        model,
        read_cohort(cohort),
        workspace=Workspace(cohort.parent),
        options=ReadOptions(),
        params=DriftParams(),
        workers=LocalWorkers(1),
    )


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (partial(averaged, seconds=16), "The SpO2 sharpness dropped"),
        (partial(averaged, seconds=4), "The SpO2 sharpness dropped"),
        (partial(lowered, points=2), "The SpO2 baseline (%) dropped"),
    ],
)
def test_a_fault_of_the_oximeter_is_found_and_named(tmp_path, model, new, fault, words):
    finding = check(model, write_cohort(tmp_path, new, fault))
    assert finding.comparison.verdict == "drift"
    assert any(line.startswith(words) for line in drift_lines(finding))


def test_three_people_can_show_averaging_and_one_is_worth_a_look(tmp_path, model, new):
    fault = partial(averaged, seconds=16)
    assert check(model, write_cohort(tmp_path, new[-3:], fault)).comparison.verdict == "drift"
    alone = check(model, write_cohort(tmp_path, new[-1:], fault))
    assert alone.comparison.verdict == "too few people"
    assert "could be chance: the SpO2 sharpness dropped" in " ".join(drift_lines(alone))


def test_of_61_people_only_the_21_added_are_new_and_are_recorded_once(tmp_path, model, rows):
    def retrain(listed):
        cohort = write_cohort(tmp_path / "lab", listed)
        context = run_stages(tmp_path, "oximetry", cohorts=[cohort], steps=["acquire"]).context
        lines = check_new_nights(context, model).lines()
        assert lines[0] in (context.reports / "new-nights.html").read_text().replace("&#39;", "'")
        return lines

    for _ in range(2):
        headline, missed, *_ = retrain(rows)
        assert headline.startswith("No drift") and "; 21 new subjects" in headline
        assert missed.startswith("It could have missed") and "in SpO2 baseline" in missed
    relabelled = rows.drop(rows.index[::3]).drop(columns="events")
    assert retrain(relabelled)[0].startswith("No new nights")
    (saved,) = Workspace(tmp_path).monitoring.glob("*/snapshots/*.json")
    assert not [name for name in rows.recording if f'"{name}"' in saved.read_text()]


def test_an_older_release_knows_its_gate_nights_and_says_what_it_lacks(tmp_path, model, rows):
    folder = shutil.copytree(model.folder, tmp_path / "v1")
    manifest = json.loads((folder / "manifest.json").read_text())
    del manifest["data"]["signals"], manifest["data"]["other_signals"]
    del manifest["drift_reference"]["quality:spo2_sharpness"]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    cohort = write_cohort(tmp_path / "lab", rows)
    nights = read_cohort(cohort).nights
    gate = [n for i, n in enumerate(nights) if i % 3 and is_holdout_subject(n.subject)]
    keys = [value_digest([FileDigests(tmp_path).of_night(n)["signals"], None]) for n in gate]
    (archive,) = (CHECKOUT / "tests/promises/stored/format-1").glob("workspace.*")
    shutil.unpack_archive(archive, tmp_path / "stored")
    record = json.loads(min((tmp_path / "stored").rglob("release.json")).read_text())
    record["verdict"]["night_accuracy"] = dict.fromkeys(keys, 0.9)
    (folder / "release.json").write_text(json.dumps(record))
    finding = check(SavedModel(folder), cohort)
    assert (finding.nights, finding.nights_known) == (21, len(gate))
    assert "has them): SpO2 sharpness." in " ".join(drift_lines(finding))


def test_random_halvings_by_person_raise_few_false_alarms(mirror):
    folder, nights = shipped_model("oximetry").folder, mirror / "cohorts/hugcdn/cohort.csv"
    profiles = [
        (night.person, replay(folder, night, ReadOptions()).profile)
        for night in read_cohort(nights).nights
    ]
    verdicts = []
    for seed in range(20):
        order = np.random.default_rng(seed).permutation(len(profiles))
        sides = (population(profiles[each] for each in order[side::2]) for side in (0, 1))
        verdicts.append(compare_populations(*sides, DriftParams()).verdict)
    print(verdicts.count("drift"), "of 20 halvings were flagged")
    assert verdicts.count("no drift") >= 18


def answers(address):
    with suppress(httpx.TransportError):
        return httpx.get(f"{address}/api/projects", trust_env=False).json()


def test_the_manuals_three_checks_are_in_evidently_ui(tmp_path, model, new, open_page):
    work, log = tmp_path / "work", tmp_path / "ui.log"
    command("apneaflow", "init", work, cwd=tmp_path)
    shutil.copytree(model.folder, Workspace(work).model("mine"))
    write_cohort(tmp_path / "january", new[::2])
    write_cohort(tmp_path / "february", new[1::2])
    write_cohort(tmp_path / "march", new[::2], partial(averaged, seconds=16))
    *checks, serve = commands(CHECKOUT / "docs" / "monitoring.md")
    for line, status in zip(checks, (0, 0, 1), strict=True):
        command("bash", "-c", f"{line} --jobs 1", cwd=work, status=status)
    page = open_page(work / "reports" / "march-drift.html")
    assert "The SpO2 sharpness dropped" in page.inner_text("main")
    page.screenshot(path=tmp_path / "page.png", full_page=True)
    page.click("text=Evidently's report")
    page.get_by_text("Dataset Drift is detected").wait_for()
    page.screenshot(path=tmp_path / "report.png")

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address = f"http://127.0.0.1:{port}"
    with running("bash", "-c", f"{serve} --port {port}", cwd=work, log=log):
        (project,) = wait_for(lambda: answers(address), log)
        ui = page.context.browser.new_page(viewport={"width": 1300, "height": 1500})
        ui.route(lambda url: not url.startswith(address), lambda route: route.abort())
        ui.goto(f"{address}/projects/{project['id']}")
        ui.get_by_text("SpO2 sharpness").wait_for()
        ui.locator(".MuiLineElement-root, .MuiLineChart-line").nth(3).wait_for(state="attached")
        ui.screenshot(path=tmp_path / "panels.png")
        ui.goto(f"{address}/projects/{project['id']}/reports")
        ui.get_by_text("march").first.wait_for()
        ui.screenshot(path=tmp_path / "checks.png")
        assert ui.locator("tbody tr").count() == 3
