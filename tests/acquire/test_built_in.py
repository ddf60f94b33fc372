import dataclasses
import datetime
import io
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import edfio
import numpy as np
import pytest
import xlwt

from apneaflow.acquire.databases import UCDDB
from apneaflow.acquire.simulation.night import INPUTS, simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.shared.errors import InputError


def nights_in(folder):
    return {night.recording: night for night in read_cohort(folder / "cohort.csv").nights}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


@pytest.fixture
def ucddb(server, sources):
    """Sources of two made-up nights in ucddb's layout."""
    book = xlwt.Workbook()
    sheet = book.add_sheet("Details")
    table = [
        ("S/No", "Study Number", "PSG Start Time", "PSG AHI"),
        (1, "UCDDB901", "23:59:00", 12),
        (2, "UCDDB902", "0:01:30", 40.5),
    ]
    for row, cells in enumerate(table):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    files = {"SubjectDetails.xls": saved(book.save)}
    events = (
        "                              Respiratory Event List\n"
        "        Respiratory Event           Desaturation   Snore Arousal     B/T\n"
        " Time       Type   PB/CS  Duration  Low    %Drop                 Rate  Change\n"
        "00:02:00  APNEA-O           20       90      4.0     -     -      60.0   -5.0 \n"
    )
    for name, start in [("ucddb901", datetime.time(23, 59)), ("ucddb902", datetime.time(0, 1, 30))]:
        ecg = edfio.EdfSignal(np.sin(np.arange(300 * 128)), 128, label="ECG")
        files[f"{name}.rec"] = saved(edfio.Edf([ecg], starttime=start).write)
        files[f"{name}_respevt.txt"] = events.encode()
        files[f"{name}_stage.txt"] = b"0\n1\n2\n3\n4\n" * 2
        files[f"{name}_lifecard.edf"] = b"not needed"
    server.publish("ucddb/1.0.0", files)
    return sources(None, (server.url,))


def test_apnea_ecg_has_its_groups_and_official_split(acquire, sources, mirror):
    folder = acquire("apnea-ecg", sources(mirror))
    nights = nights_in(folder)
    trained = {night.subject for night in nights.values() if night.split == "train"}
    tested = [night for night in nights.values() if night.split == "test"]
    assert (len(nights), len({night.subject for night in nights.values()})) == (70, 31)
    assert (len(tested), sum(night.subject in trained for night in tested)) == (35, 23)
    assert nights["c05"].subject == nights["c06"].subject
    assert nights["x07"].ahi == 21
    assert {path.suffix for path in folder.iterdir()} == {".apn", ".csv", ".hea", ".qrs"}
    read = [read_night(night, roles=(), options=ReadOptions()) for night in tested]
    assert sum(len(night.annotations.window_labels.kinds) for night in read) == 17_268


def test_a_selection_keeps_each_person_s_id(acquire, sources, mirror):
    folder = acquire("apnea-ecg", sources(mirror), recordings=["x07", "slp03"])
    assert set(contents(folder)) == {"cohort.csv", "x07.apn", "x07.hea", "x07.qrs"}
    assert nights_in(folder)["x07"].subject == "person-a05"


def test_the_test_labels_have_pinned_checksums(acquire, sources, mirror, tmp_path):
    copy = tmp_path / "mirror/physionet/apnea-ecg/1.0.0"
    copy.mkdir(parents=True)
    for name in ("SHA256SUMS.txt", "additional-information.txt", "x01.hea", "x01.qrs"):
        shutil.copyfile(mirror / "physionet/apnea-ecg/1.0.0" / name, copy / name)
    (copy / "x01.apn").write_bytes(b"other labels")
    with pytest.raises(InputError, match=r"x01\.apn.*bad checksum"):
        acquire("apnea-ecg", sources(tmp_path / "mirror"), recordings=["x01"])


def test_slpdb_leaves_its_unscored_nights_unlabelled(acquire, sources, mirror):
    nights = nights_in(acquire("slpdb", sources(mirror)))
    assert (len(nights), len({night.subject for night in nights.values()})) == (18, 16)
    assert [name for name, night in nights.items() if not night.events] == ["slp41", "slp45"]
    unscored = read_night(nights["slp41"], roles=(), options=ReadOptions()).annotations
    assert unscored.stages
    assert (unscored.events, unscored.window_labels) == (None, None)


def test_ucddb_meets_beats_with_its_ecg(acquire, ucddb, server):
    server.faults["ucddb/1.0.0/ucddb901.rec"] = ["cut", "stall", "corrupt"]
    nights = nights_in(acquire("ucddb", ucddb)).values()
    assert [(night.ahi, night.beats) for night in nights] == [(12, None), (40.5, None)]
    read = [read_night(night, roles=("ecg",), options=ReadOptions()) for night in nights]
    assert [night.annotations.events[0].onset_s for night in read] == [180, 30]
    assert not any("lifecard" in name for name, _ in server.gets)


def test_ucddb_s_real_table_gives_the_known_start_times_and_ahi(mirror):
    details = UCDDB.describe([mirror / "formats/ucddb/SubjectDetails.xls"], [])
    known = nights_in(mirror / "cohorts/ucddb")
    assert {name: (row["start_time"], float(row["ahi"])) for name, row in details.items()} == {
        name: (str(night.start_time), night.ahi) for name, night in known.items()
    }


def test_runs_that_share_a_store_download_each_file_once(acquire, ucddb, server):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda name: acquire("ucddb", ucddb, folder=name), "ab")
    assert contents(first) == contents(second)
    assert [name for name, _ in server.gets].count("ucddb/1.0.0/ucddb901.rec") == 1


def test_simulated_files_are_the_same_every_time_and_read_back(acquire, sources):
    params = SimulationParams(people=4, hours=0.2)
    first, second = (
        acquire("simulated", sources(), needs=(INPUTS,), simulation=params, folder=f) for f in "ab"
    )
    assert contents(first) == contents(second)
    night = nights_in(first)["sim004-1"]
    read = read_night(night, roles=set(INPUTS) - {"beats"}, options=ReadOptions())
    truth = simulate_night(3, inputs=INPUTS, params=params)
    assert night.simulated
    assert read.annotations.events == truth.annotations.events
    as_read = (dataclasses.replace(channel, why="") for channel in read.available)
    assert [*map(dataclasses.astuple, as_read)] == [*map(dataclasses.astuple, truth.available)]
    np.testing.assert_allclose(read.beats_s, truth.beats_s)


def test_files_of_an_earlier_selection_are_gone(acquire, sources):
    acquire("simulated", sources())
    folder = acquire("simulated", sources(), recordings=["sim002-1"])
    assert {name[:6] for name in contents(folder)} == {"cohort", "sim002"}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("apnea-ecg", {"needs": (("spo2",), ("beats", "ppg"))}, "needs spo2, or beats with ppg"),
        ("simulated", {"recordings": ["a01"]}, "names no night of 'simulated'"),
        ("apnea_ecg", {}, "Did you mean 'apnea-ecg'"),
    ],
)
def test_what_cannot_be_met_is_named(acquire, sources, name, options, message):
    with pytest.raises(InputError, match=message):
        acquire(name, sources(), **options)


def test_importing_the_names_loads_no_heavy_library():
    code = "import sys, apneaflow.acquire.builtin; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"edfio", "filelock", "httpx", "pandas", "scipy", "xlrd"} & set(loaded)
