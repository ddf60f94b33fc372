"""Scorings whose lengths, lights and artefacts stand in marks and free text."""

import datetime
import struct

import numpy as np
import pytest

from apneaflow import InputError, read_recording
from apneaflow.formats.labels.words import kind_of, lights_of
from formats.domino_writer import write_events
from formats.edf_writer import Signal, damaged_copies, write_edf
from formats.table_writer import events_of, labels_in, stages_of, warns, written

LUNA = "class\tinstance\tchannel\tstart\tstop\tmeta"
LOG = [
    "23:00:00.00\tLIGHTS OUT",
    "23:00:00.00\tSTAGE - W",
    "23:00:30.00\tSTAGE - N2",
    "23:00:40.50\tLM - DUR: 0.7 SEC. - ISOLATED",
    "23:01:00.00\tRESPIRATORY EVENT - DUR: 24.0 SEC. - OBSTRUCTIVE APNEA - DESAT 90.0 %",
    "23:01:24.00\tAROUSAL - DUR: 3.0 SEC. - RESPIRATORY EVENT",
    "23:02:00.00\tRESPIRATORY EVENT - DUR: 11.5 SEC. - HYPOPNEA - DESAT 93.0 %",
    "23:03:00.00\tSTAGE - NO STAGE",
    "23:04:00.00\tSTAGE - W",
    "23:05:00.00\tLIGHTS ON",
]


def luna(*rows, header=LUNA):
    return [header] * bool(header) + ["{}\t.\t.\t{}\t{}\t.".format(*row.split()) for row in rows]


def wfdb_notes(notes):
    def note(text):
        return struct.pack("<2H", 22 << 10, 63 << 10 | len(text)) + text + b"\0" * (len(text) % 2)

    content, last_s = note(b"## time resolution: 100"), 0
    for time_s, text in notes:
        content += struct.pack("<3H", 59 << 10, 0, 100 * (time_s - last_s)) + note(text.encode())
        last_s = time_s
    return content + b"\0\0"


BRACKETED = wfdb_notes(
    [
        (30, "N2"),
        (60, "(resp_centralapnea"),
        (80, "(arousal_rera"),
        (84, "resp_centralapnea)"),
        (90, "arousal_rera)"),
        (180, "(resp_hypopnea"),
        (200, "resp_hypopnea)"),
        (240, "W"),
    ]
)


def bounds_of(annotations):
    spans = [(span.onset_s, span.duration_s, span.reason) for span in annotations.excluded]
    return annotations.lights_off_s, annotations.lights_on_s, spans


def night_with(path, *notes):
    flow = Signal("Flow", np.zeros((1, 1000)))
    notes = [(onset, length, text.encode()) for onset, length, text in notes]
    return write_edf(path, [flow], onsets=[0], notes=notes, record_s=1000)


def test_brackets_open_and_close_an_event(tmp_path):
    (path := tmp_path / "night.arousal").write_bytes(BRACKETED)
    labels = labels_in(path)
    assert events_of(labels) == [(60, 24, "central"), (180, 20, "hypopnea")]
    assert stages_of(labels) == [(30, 210, "n2"), (240, 30, "wake")]


@pytest.mark.parametrize(
    "pair", ["Apnea start/Apnea end", "Begin of apnea/End of apnea", "Apnoe Beginn/Apnoe Ende"]
)
def test_words_open_and_close_an_event(tmp_path, pair):
    opens, closes = pair.split("/")
    labels = labels_in(written(tmp_path, ["time,event", f"60,{opens}", f"81,{closes}"]))
    assert (events_of(labels), labels.warnings) == ([(60, 21, "apnea")], ())
    path = night_with(tmp_path / "a.edf", (5, 0, closes), (60, 0, opens), (81, 0, closes))
    assert events_of(labels_in(path)) == [(60, 21, "apnea")]
    assert warns(labels_in(path), "1 mark of an event's start or end without the other")


@pytest.mark.parametrize("header", [LUNA, ""])
@pytest.mark.parametrize(
    "rows",
    [
        ("N2 0 30", "hypopnea 12.5 26.5", "N2 30 60"),
        ("N2 0 +30", "hypopnea 12.5 +14", "N2 30 +30"),
        ("N2 0 ...", "hypopnea 12.5 26.5", "N2 30 ..."),
        ("N2 23:00:00 +30", "hypopnea 23:00:12.5 23:00:26.5", "N2 23:00:30 +30"),
        ("N2 e:1 e:2", "hypopnea 0+00:00:12.5 0+00:00:26.5"),
    ],
)
def test_lunas_ways_to_write_a_time(tmp_path, header, rows):
    labels = labels_in(written(tmp_path, luna(*rows, header=header), "night.annot"))
    assert (events_of(labels), stages_of(labels)) == ([(12.5, 14, "hypopnea")], [(0, 60, "n2")])


def test_lunas_stages_last_until_the_next(tmp_path):
    labels = labels_in(written(tmp_path, luna("W 0 ...", "N2 60 ...", "R 300 ...")))
    assert stages_of(labels) == [(0, 60, "wake"), (60, 240, "n2"), (300, 30, "rem")]


def test_lunas_instance_types_an_apnea_and_nothing_else(tmp_path):
    rows = [LUNA, "apnea\tcentral\t.\t5\t+12\t.", "arousal\tapnea\t.\t17\t+5\t."]
    assert events_of(labels_in(written(tmp_path, rows))) == [(5, 12, "central")]


@pytest.mark.parametrize("as_table", [False, True])
def test_a_log_gives_lengths_in_its_text(tmp_path, as_table):
    rows = ["time,duration,event", *(row.replace("\t", ",,") for row in LOG)] if as_table else LOG
    labels = labels_in(written(tmp_path, rows))
    assert events_of(labels) == [(60, 24, "obstructive"), (120, 11.5, "hypopnea")]
    assert stages_of(labels) == [(0, 30, "wake"), (30, 150, "n2"), (240, 30, "wake")]
    assert bounds_of(labels.annotations) == (0, 300, [])


@pytest.mark.parametrize("text", ["Apnea (17.5 s)", "Apnoe, Dauer: 17,5 Sek.", "Apnea dur=17.5"])
def test_an_annotation_gives_its_length_in_its_text(tmp_path, text):
    (event,) = read_recording(night_with(tmp_path / "a.edf", (60, 0, text))).annotations.events
    assert (event.onset_s, event.duration_s, event.kind) == (60, 17.5, "apnea")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (
            "Epoch\tUser-Defined Stage\tCAST-Defined Stage",
            "1\t0\t0/2\t1\t0/3\t4\t0/4\t5\t0/5\t7\t0",
        ),
        (
            "Epoch,Time,Stage",
            "1,11:00:00 PM,11/2,11:00:30 PM,12/3,11:01:00 PM,14/4,11:01:30 PM,15",
        ),
        (
            'position (epoch),absolute position (hh:mm:ss.ms),"Ann\'s Staging Set (""stage"")"',
            "1,23:00:00.000,W/2,23:00:30.000,N1/3,23:01:00.000,N3/4,23:01:30.000,R",
        ),
    ],
)
def test_the_stages_of_wisconsin_alice_and_a_staging_set(tmp_path, header, rows):
    stages = stages_of(labels_in(written(tmp_path, [header, *rows.split("/")])))
    assert stages == [(0, 30, "wake"), (30, 30, "n1"), (60, 30, "n3"), (90, 30, "rem")]


def test_unknown_stage_codes_are_named(tmp_path):
    rows = ["start_time,end_time,stage", "23:00:00,23:05:00,40001", "23:05:00,23:40:00,40002"]
    with pytest.raises(InputError, match="unknown stage codes, such as 40001"):
        labels_in(written(tmp_path, rows))


@pytest.mark.parametrize(
    "rows",
    [
        [
            "Type,Time,Length,Description",
            "Apnea,60,24,Mixed Apnea",
            "MA,84,15,Microarousal [Apnea]",
        ],
        ["onset,duration,type,subtype", "60,24,Apnea,Mixed", "84,5,Arousal,Hypopnea"],
        ["onset,duration,event", "60,24,Mixed apnea", "84,5,MA"],
        ["onset,duration,event", "60,24,MA", "90,1,raised pressure to 8 for apnea"],
        ["onset,duration,event", "60,24,MA", "90,0,apneas"],
        ["onset,duration,event", "60,24,MA", "90,1,druk omhoog na apneu"],
    ],
)
def test_an_arousal_or_a_note_is_no_apnea(tmp_path, rows):
    assert events_of(labels_in(written(tmp_path, rows))) == [(60, 24, "mixed")]


def test_a_name_that_only_mentions_an_apnea():
    others = [
        "EEG arousal (Obstructive apnea)", "Obstructive apnea arousal", "Microarousal [Hypopnea]",
        "pressure up for hypopneas", "increased pressure to 8 apnea", "Tech note: central apnea",
        "apneas - raised CPAP", "Druck erhöht wegen Apnoe", "Bio-cal: simulate apnea",
        "PLM - Resp Hypopnea", "hypopneas cpap up to 7cm h2o",
    ]  # fmt: skip
    hypopneas = [
        "Hypopnea with arousal", "Hypopnea - Desat 91 %", "Hypopnea (Nasal Pressure)",
        "Hypopnea + Arousal", "respevent - hypopnea - 4", "Hypopnea - pt supine", "Hypopneas",
    ]  # fmt: skip
    assert [name for name in others if kind_of(name)] == []
    assert [name for name in hypopneas if kind_of(name) != "hypopnea"] == []


def test_lights_in_many_languages():
    off = "lights_off,LightsOut,Licht aus,Lumière éteinte,Luces apagadas,Luci spente,消灯,소등"
    on = "Lights on@@EEG F4-A1,Licht an,Lumières allumées,Luzes acesas,Lys på,Свет вкл.,开灯"
    assert {lights_of(name) for name in off.split(",")} == {"off"}
    assert {lights_of(name) for name in on.split(",")} == {"on"}
    assert lights_of("Light") is lights_of("pt asked for the lights on") is None


def test_lights_and_artefacts_of_the_recording(tmp_path):
    notes = [
        (0, 0, "Lights on"), (100, 0, "Lights off"), (200, 30, "Artefact"),
        (250, 30, "EEG artifact"), (260, 30, "Artifact (SpO2)"), (270, 9, "Artifact@@Flow"),
        (400, 0, "Lights on"), (460, 0, "Lights off"), (900, 0, "Lights on"), (990, 60, "Excluded"),
    ]  # fmt: skip
    path = night_with(tmp_path / "a.edf", *notes)
    spans = [(200, 30, "artefact"), (400, 60, "lights on"), (990, 10, "excluded")]
    assert bounds_of(read_recording(path).annotations) == (100, 900, spans)
    later = [(onset + 60, *rest) for onset, *rest in spans]
    early = read_recording(path, start_time=datetime.time(22, 59))
    assert bounds_of(early.annotations) == (160, 960, later)


def test_every_file_of_a_night_adds_its_marks(tmp_path):
    path = night_with(tmp_path / "a.edf", (10, 0, "Lights off"), (500, 5, "Artifact"))
    rows = ["onset,duration,kind,reason,channel", "60,20,apnea,,", "200,30,excluded,awake,"]
    events = written(tmp_path, [*rows, "300,30,artefact,,C4"])
    rows = ["onset,duration,stage", "20,0,Lights off", "0,900,N2", "900,0,Lights on"]
    night = read_recording(path, events=events, stages=written(tmp_path, rows, "stages.csv"))
    assert bounds_of(night.annotations) == (20, 900, [(200, 30, "awake"), (500, 5, "artefact")])
    assert len(night.annotations.events) == 1


def test_lights_that_would_leave_no_night_are_ignored(tmp_path):
    night = read_recording(night_with(tmp_path / "a.edf", (2, 0, "Lights on")))
    assert night.annotations.lights_on_s is None
    assert warns(night, "Lights on lies before the night")


def test_an_artefact_among_dominos_flow_events_excludes_nothing(tmp_path):
    path = write_events(tmp_path / "a.txt", [(10, 20, "Hypopnea"), (50, 20, "Artefact")])
    assert labels_in(path, None).annotations.excluded == ()


def test_an_xml_artefact_on_one_signal_excludes_nothing(tmp_path):
    event = "<ScoredEvent><Name>{}</Name><Start>{}</Start><Duration>9</Duration>{}</ScoredEvent>"
    events = [("Lights Off", 5, ""), ("Artifact", 20, "<Input>EEG</Input>"), ("Artifact", 40, "")]
    text = f"<CMPStudyConfig>{''.join(event.format(*each) for each in events)}</CMPStudyConfig>"
    labels = labels_in(written(tmp_path, text, "a.xml"))
    assert bounds_of(labels.annotations) == (5, None, [(40, 9, "artefact")])


@pytest.mark.parametrize(
    "content",
    [
        BRACKETED,
        "\n".join(LOG).encode(),
        "\n".join(luna("W 0 ...", "apnea 0+00:00:12 +14", "N2 e:2 e:3", "excluded 9 +5")).encode(),
        "\n".join(luna("W 23:00:00 ...", "apnea 23:00:12 +14", header="")).encode(),
        b"Epoch\tUser-Defined Stage\tCAST-Defined Stage\n1\t0\t0\n2\t5\t0\n",
        b"Epoch,Time,Stage\n1,11:00:00 PM,11\n2,11:00:30 PM,12\n",
    ],
    ids=["brackets", "log", "luna", "bare luna", "wisconsin", "alice"],
)
def test_a_damaged_scoring_is_read_or_refused(tmp_path, content):
    path, outcomes = tmp_path / "night.annot", set()
    for copy in damaged_copies(content, seed=22, count=200):
        path.write_bytes(copy)
        try:
            found = labels_in(path).annotations
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            spans = (*(found.events or ()), *found.excluded)
            assert all(span.onset_s >= 0 and span.duration_s >= 0 for span in spans)
    assert outcomes == {"read", "refused"}
