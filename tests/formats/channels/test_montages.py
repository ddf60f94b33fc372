"""The labels of cohorts, vendors and languages, and what neighbours and samples add to them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import apneaflow
from apneaflow import read_recording
from apneaflow.formats.channels import evidence
from apneaflow.formats.channels.evidence import has_no_breaths, looks_like_breathing
from apneaflow.formats.channels.roles import describe, pick_channels
from apneaflow.formats.options import ReadOptions
from apneaflow.quality.params import QualityParams
from apneaflow.shared.errors import InputError
from apneaflow.validate.file_check import check_recording
from formats.edf_writer import Signal, write_edf

LABELS = {
    "airflow": "NEWAIR;New Air;NAF1;NAF2P-A1;Flow Patient;Resp Flow;Resp Airflow+-Re;Flow_DR;"
    "nasalflow;oralflow;NasalDC;Flusso;Fluss;Atemfluss;Débit;Flux nasal;Flujo;Fluxo aéreo;"
    "Luchtstroom;Luftflöde;Przepływ;Průtok;Hava akımı;Поток;Ροή;气流;気流;フロー;기류;Flow_Aux4",
    "thermal": "EEG Therm;NasOr;NasOr2;NasalOr;Nasal/Oral;Nasal_Therm;TERMISTORE;Termistor;"
    "Thermistance;Thermo-2;Flow Th.;TFlow;Resp oro-nasal;Oral-nasal;Термистор;口鼻气流;Naso-orale",
    "pressure": "nas_pres;NASAL PRES;NPT;NCPT;csCAN;PTAF;Resp PTAF;CannulaFlow;DC_Nasal_Canual;"
    "Pressure Flow;PFlow;NPress;Pression nasale;Presión nasal;Pressione nasale;Staudruck;Cánula;"
    "Lunettes;Neusdruk;Канюля;鼻压力;NasalPressure;NasalP;NPAF",
    "pap": "CFLOW;CFLO;C-Flow;CPAP Flow;CPAP_raw_flow;PAP_Pt_Flo;PAP_Patient_Flow;pap_flow;"
    "ResMed_Flow;Flow.40ms;RespFlow;Débit PPC;Mask Flow;Flow CPAP;Flujo CPAP",
    "derived": "cRIP Flow;RIP Flow;XFlow;XFlow_CU;Sum Flow",
    "effort": "EEG Chest;EEG Abd;VTH;VAB;csTHX;csABD;TORACE;ADDOME;Toracico;THOR+ABDO;ChestDC;ABDM;"
    "XSum;RIP Sum;cRIP Sum;Inductance Thora;Tórax;Brust;Bauch;Buik;Bröstkorg;Vatsa;Brzuch;Göğüs;"
    "Грудь;Живот;胸部;腹部;흉부;복부;Sangle thoraciq;Atmung;Summe",
    "spo2": "O2_Masimo;csOXY;Nonin_sat;Sa02;SpO2 B-B;Saturación;Ossigeno;Сатурация;血氧;산소포화도",
    "pulse_rate": "HRate;PulseR;DHR;HeartFrequency;Heart Rate_DR;Hartslag;Tętno;Пульс;心率;맥박",
    "ppg": "Plth;PlethWV;Plesmo;Pulse Waveform;Pletismografia;Pulswelle;Pléth;脈波",
    "ecg": "csECG;EEG EKG-RLeg;ECG LA-RA;ECG chest;ЭКГ;心电图",
    "eeg": "EEG C4;EEG 23;EEG3;ЭЭГ C3",
    "snoring": "NasalSn;Snore;SNOR;P-Snore;Pressure Snore;EEG Snore;Nasal snore;Schnarchen;"
    "Ronflements;Russamento;Храп;鼾声;いびき;Sound;Audio Volume dB",
    "position": "Position;BodyPos;BPOS;Body;Pos.;man_pos;PosAngle;Lage;Posizione;体位",
    "mask_pressure": "CPRES;CPress;C-Pressure;CPAP;xPAP_CPAP;IPAP;PAP_Pres;CPAP_Pressure;"
    "CPAPPressure;ResMed_Pressure;Press Patient;Press.40ms;MaskPress.2s;Maskendruck;Pression PPC",
    "leak": "Leak.2s;C-LEAK;CPAP_Leak;LeakFlowBreath;TotalLeakage;Leckage;Fuites",
    None: "RIP Phase;SpO2Sta;plethstat;oxstat;SpO2-Quality;Pulse_Amp;Pleth Amplitude;PWA;"
    "Heart Rate Varia;EEG Chin1;EEG LLeg1;EEG LOC-M2;EEG E1;EEG Spare;EEG M1;EEG A1-A2;EEG Press;"
    "Flow Limitation;BreathFrequency;Atemfrequenz;Tidal Volume;PAP_TV;xPAP_EPAPMax;EprPress.2s;"
    "PressCheck;CO2 Flow;O2 flow;Oral-CO2;Temp rectal;Rectal therm;Chest acc X;Pes-L1;EKG_Off;"
    "Estado SpO2;Fase RIP;Напоминание PR;Påminnelse puls;Pulse pressure;Gravity X;Light;Activity",
}
SECONDS, RATE = 4200, 8
TIMES = np.arange(SECONDS * RATE) / RATE
BREATHS = np.sin(2 * np.pi * TIMES / 4)
IN_EVENT = (TIMES % 120 >= 60) & (TIMES % 120 < 84)  # 35 of them


@pytest.mark.parametrize("expected", LABELS)
def test_labels_of_cohorts_vendors_and_languages(expected):
    infos = [describe(label, 25, "") for label in LABELS[expected].split(";")]
    assert [info for info in infos if (info.sensor or info.role) != expected] == []
    assert all(info.why for info in infos)


@pytest.mark.parametrize(
    ("label", "unit", "transducer", "expected"),
    [
        ("Flow Patient", "", "Thermistor", "thermal"),
        ("Flow Patient", "", "Pressure transducer", "pressure"),
        ("Flow", "cmH2O", "", "pressure"),
        ("Flow", "°C", "", "thermal"),
        ("Flow", "", "RIP belts", "derived"),
        ("CPAP Flow", "", "Pressure", "pap"),
        ("Aux 2", "", "Nasal cannula", "pressure"),
        ("Resp", "", "Oral-nasal thermistors", "thermal"),
        ("DC3", "", "Inductance plethysmography", "effort"),
        ("Ch 7", "%", "Pulse oximeter", "spo2"),
        ("Temp", "DegC", "Thermistor", None),
        ("Aux 1", "", "Rectal thermistor", None),
        ("Resp", "rpm", "", None),
    ],
)
def test_the_unit_and_the_transducer_speak_where_the_label_does_not(
    label, unit, transducer, expected
):
    info = describe(label, 25, unit, transducer)
    assert (info.sensor or info.role) == expected


def picked(labels, role, per_role):
    infos = [describe(label.split("|")[0], 25, label.partition("|")[2]) for label in labels]
    options = ReadOptions()
    picks = pick_channels(infos, roles=[role], per_role=per_role, options=options, source="n")
    return [picks.available[index] for index in picks.indices]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("Airflow;Cannula Flow", {"Airflow": "thermal", "Cannula Flow": "pressure"}),
        ("Flow;Therm", {"Flow": "pressure", "Therm": "thermal"}),
        ("Flusso;Cannula", {"Flusso": "thermal", "Cannula": "pressure"}),
        ("PTAF;Flow;Thermistor", {"PTAF": "pressure", "Thermistor": "thermal"}),
        ("Flow;Airflow;PTAF;CFLOW", {"PTAF": "pressure", "Airflow": "thermal"}),
        ("oralflow;nasalflow;nas_pres", {"nasalflow": "thermal", "nas_pres": "pressure"}),
        ("cRIP Flow;Flow|cmH2O;Nasal Pressure", {"Flow": "pressure", "Nasal Pressure": "pressure"}),
        ("Flow_DR;Nasal Pressure", {"Nasal Pressure": "pressure", "Flow_DR": "derived"}),
        ("Flow|L/min;Mask Pressure;Leak", {"Flow": "pap"}),
    ],
)
def test_neighbours_settle_a_vague_label_in_any_order(labels, expected, order):
    pair = picked(labels.split(";")[::order], "airflow", 2)
    assert {info.label: info.sensor for info in pair} == expected


@pytest.mark.parametrize(
    ("labels", "role", "first"),
    [
        ("PAP_Patient_Flow;Nasal/Oral", "airflow", "Nasal/Oral"),
        ("RIP Flow;Nasal", "airflow", "Nasal"),
        ("Flow|cmH2O;Nasal Pressure|cmH2O", "airflow", "Nasal Pressure"),
        ("THOR+ABDO;THO", "effort", "THO"),
        ("Somma;Addome", "effort", "Addome"),
        ("C3;C4;M1;M2", "eeg", "C4"),
        ("C4;M1;C4-M1", "eeg", "C4-M1"),
        ("EEG1;EEG2;EEG3;EOG-L;Therm", "eeg", "EEG3"),
        ("IPAP;EPAP;CPAP Pressure", "mask_pressure", "CPAP Pressure"),
        ("Pressure;C-Flow", "mask_pressure", "Pressure"),
    ],
)
def test_the_first_choice(labels, role, first):
    assert [info.label for info in picked(labels.split(";"), role, 1)] == [first]


def test_a_split_night_gives_both_sensors_and_then_the_flow_of_the_pap_device():
    labels = ["XFlow", "CFLOW", "Nasal Pressure", "PTAF", "Flow", "Thermistor"]
    sensors = [info.sensor for info in picked(labels, "airflow", 3)]
    assert sensors == ["pressure", "thermal", "pap"]


def signal(label, values, unit="", transducer="", rate=RATE):
    digital = np.round(1000 * values).reshape(-1, rate)
    return Signal(label, digital, unit, (-32.768, 32.767), transducer=transducer)


def flow(left=1.0, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.005, len(TIMES))
    return BREATHS * np.where(IN_EVENT, left, 1) + noise


def night_with(tmp_path, *signals):
    seconds = np.arange(SECONDS) % 120
    spo2 = np.interp(seconds, [0, 72, 98, 110], [97, 97, 90, 97]).round()
    oximeter = Signal("SpO2", spo2.reshape(-1, 1), "%")
    return write_edf(tmp_path / "night.edf", [*signals, oximeter])


def kinds(path):
    return [event.kind for event in apneaflow.score(path).events]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("thermistor", "cannula"),
    [
        (("Airflow", ""), ("Cannula Flow", "")),
        (("Flow Patient", "Thermistor"), ("Flow Patient", "Pressure")),
        (("Flow 1", ""), ("Flow 2", "")),
    ],
    ids=["neighbours", "transducers", "samples"],
)
def test_the_thermistor_decides_that_it_is_no_apnea(tmp_path, thermistor, cannula, order):
    flows = [
        signal(thermistor[0], flow(0.4), transducer=thermistor[1]),
        signal(cannula[0], flow(0.03, 1), transducer=cannula[1]),
    ]
    path = night_with(tmp_path, *flows[::order], signal("Thorax", flow(0.5, 2)))
    assert kinds(path) == ["hypopnea"] * 35


@pytest.mark.parametrize("direct", ["Flusso", "nas_pres", "Thermistor"])
def test_a_flow_from_the_belts_does_not_hide_apneas(tmp_path, direct):
    derived, belt = signal("cRIP Flow", flow(0.6)), signal("TORACE", flow(0.5, 1))
    path = night_with(tmp_path, derived, signal(direct, flow(0.02, 2)), belt)
    assert kinds(path) == ["obstructive"] * 35


def test_pauses_in_snoring_are_no_apneas(tmp_path):
    snores = np.random.default_rng(0).normal(0, 5, len(TIMES)) * (BREATHS > 0) * ~IN_EVENT
    belt = signal("Thorax", flow(seed=1))  # or so steady a flow beside desaturations would be hum
    path = night_with(tmp_path, signal("NasalSn", snores), signal("NasOr", flow()), belt)
    assert kinds(path) == []


@pytest.mark.parametrize("breathes_for_s", [0, 600])
def test_an_input_of_noise_gives_way_but_a_sensor_of_part_of_the_night_stays(
    tmp_path, breathes_for_s
):
    first = np.random.default_rng(0).normal(0, 0.05, len(TIMES)) + BREATHS * (
        breathes_for_s > TIMES
    )
    path = night_with(tmp_path, signal("Airflow", first), signal("CFLOW", flow()))
    night = read_recording(path, roles=["airflow"])
    assert night.channels[0].label == ("Airflow" if breathes_for_s else "CFLOW")
    assert ("Channel 'Airflow' shows no breaths." in night.warnings) == (not breathes_for_s)


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        (0.3 * flow(), "cmH2O", "airflow"),
        (8 + 0.3 * flow(), "hPa", "mask_pressure"),
        (9.0 * (TIMES > 600), "cmH2O", "mask_pressure"),
        (np.zeros(len(TIMES)), "cmH2O", None),
    ],
)
def test_the_samples_tell_what_a_mere_pressure_is(tmp_path, values, unit, expected):
    path = night_with(tmp_path, signal("Pressure", values, unit))
    assert read_recording(path, roles=()).available[0].role == expected
    if expected:
        in_cmh2o = values * (1.0197 if unit == "hPa" else 1)
        assert_allclose(read_recording(path).channels_of(expected)[0].samples, in_cmh2o, atol=0.01)


def test_of_several_mask_pressures_the_one_in_use_is_taken(tmp_path):
    idle, steady = signal("CPAP", 0.01 * flow(), "cmH2O"), signal("EPAP", 7 + 0 * TIMES, "cmH2O")
    night = read_recording(night_with(tmp_path, idle, steady), roles=["mask_pressure"])
    assert (night.channels[0].label, night.warnings) == ("EPAP", ())


def test_only_breaths_look_like_breathing():
    noise = np.random.default_rng(0).normal(size=len(TIMES))
    pulse = np.sin(2 * np.pi * 1.1 * TIMES) + 0.2 * BREATHS
    desaturations = np.round(95 + 3 * np.sin(2 * np.pi * TIMES / 40))
    for other in (noise, noise.cumsum(), pulse, desaturations, 0 * noise):
        assert not looks_like_breathing(other, RATE)
    assert has_no_breaths(noise, RATE)
    assert has_no_breaths(noise.cumsum(), RATE)
    for breathing in (flow(0.02), 500 + flow() + 0.3 * noise, np.sin(2 * np.pi * 0.6 * TIMES)):
        assert looks_like_breathing(breathing, RATE)
        assert not has_no_breaths(breathing, RATE)


def checked(path):
    return check_recording(path, ReadOptions(), QualityParams())


def test_check_says_why_it_took_each_channel_or_did_not(tmp_path):
    labels = ["PAP Flow", "Airflow", "PTAF", "Sum", "THO", "RIP Phase"]
    found = checked(night_with(tmp_path, *(signal(label, flow()) for label in labels)))
    channels = {channel["label"]: channel for channel in found["channels"]}
    taken = [label for label, channel in channels.items() if channel["taken"]]
    assert taken == ["Airflow", "PTAF", "THO", "SpO2"]
    assert channels["Airflow"]["why"] == "a thermistor, as 'PTAF' is the nasal pressure"
    assert channels["PAP Flow"]["why"].endswith("a diagnostic sensor comes first")
    assert channels["Sum"]["why"].endswith("a direct sensor comes first")
    assert "computed from a signal" in channels["RIP Phase"]["why"]


def night_with_unknown_labels(tmp_path):
    noise = np.random.default_rng(0).normal(size=len(TIMES))
    signals = {"Aux 1": noise, "Aux 2": flow(0.02), "RIP Phase": flow()}
    return night_with(tmp_path, *(signal(*each) for each in signals.items()))


def test_check_names_an_unused_channel_that_looks_like_breathing(tmp_path):
    (warning,) = checked(night_with_unknown_labels(tmp_path))["warnings"]
    assert warning.startswith("Channel 'Aux 2' looks like breathing")
    assert "--channel airflow='Aux 2'" in warning


@pytest.mark.parametrize("given", ["file", "large file", "recording"])
def test_a_fallback_to_spo2_names_the_channel_that_went_unused(tmp_path, monkeypatch, given):
    if given == "large file":
        monkeypatch.setattr(evidence, "_READ_AT_ONCE_SAMPLES", 0)
    path = night_with_unknown_labels(tmp_path)
    result = apneaflow.score(read_recording(path) if given == "recording" else path)
    (text,) = [notice.text for notice in result.notices if notice.code == "unused_breathing"]
    assert result.model == "oximetry"
    assert text.startswith("Channel 'Aux 2' looks like breathing")


def test_the_advice_mends_the_night_and_is_then_silent(tmp_path):
    options = ReadOptions(channels={"airflow": "Aux 2"})
    result = apneaflow.score(night_with_unknown_labels(tmp_path), options=options)
    assert len(result.events) == 35
    assert "unused_breathing" not in [notice.code for notice in result.notices]


def test_a_night_without_any_known_channel_is_told_which_one_breathes(tmp_path):
    path = write_edf(tmp_path / "night.edf", [signal("DC1", 0 * TIMES), signal("DC2", flow())])
    with pytest.raises(InputError, match="--channel airflow=DC2"):
        apneaflow.score(path)


C4, C3, M1, M2 = np.random.default_rng(0).integers(-90, 90, (4, 4, 100))


def eeg(tmp_path, signals, **options):
    path = write_edf(tmp_path / "eeg.edf", [Signal(*each) for each in signals])
    night = read_recording(path, roles=["eeg"], options=ReadOptions(**options))
    return night.channels[0].samples.reshape(4, 100), " ".join(night.warnings)


@pytest.mark.parametrize(
    ("signals", "expected", "said"),
    [
        ([("C4", C4), ("M2", M2), ("M1", M1)], C4 - M1, "'M1'"),
        ([("EEG C3-REF", C3), ("EEG A1-REF", M1), ("EEG A2-REF", M2)], C3 - M2, "'EEG A2-REF'"),
        ([("C4", C4), ("M1", M1, "mV", (-32.768, 32.767))], C4 - M1, "'M1'"),
        ([("C4", C4), ("M1", 0 * M1), ("M2", M2)], C4 - M2, "'M2'"),
        ([("C4", C4), ("M1", M1[:, :50])], C4, "another rate"),
        ([("C4-M1", C4), ("M1", M1)], C4, None),
        ([("C4-Cz", C4), ("M1", M1)], C4, None),
        ([("C4", C4), ("A1", M1), ("A2", M2), ("A3", C3)], C4, None),
    ],
)
def test_an_eeg_is_referenced_to_its_mastoid(tmp_path, signals, expected, said):
    samples, warnings = eeg(tmp_path, signals)
    assert_allclose(samples, expected, atol=1e-6)
    assert said in warnings if said else "mastoid" not in warnings


def test_a_whole_file_is_given_as_stored_with_the_derivation_in_front(tmp_path):
    path = write_edf(tmp_path / "eeg.edf", [Signal("C4", C4), Signal("M1", M1)])
    channels = read_recording(path).channels
    assert [channel.label for channel in channels] == ["C4-M1", "C4", "M1"]
    assert_allclose([c.samples for c in channels], np.reshape([C4 - M1, C4, M1], (3, -1)))


def test_a_derivation_can_be_asked_for_and_is_made_in_a_table_too(tmp_path):
    signals = [("C4", C4), ("C3", C3), ("M1", M1), ("M2", M2)]
    assert_allclose(eeg(tmp_path, signals, channels={"eeg": "C3-M2"})[0], C3 - M2)
    rows = "".join(f"{n / 100},{C4.flat[n]},{M1.flat[n]}\n" for n in range(400))
    (tmp_path / "eeg.csv").write_text(f"time_s,C4 (uV),M1 (uV)\n{rows}")
    night = read_recording(tmp_path / "eeg.csv", roles=["eeg"])
    assert_allclose(night.channels[0].samples, (C4 - M1).ravel())


def test_severe_apnea_at_one_sample_a_second_still_looks_like_breathing(mirror):
    for name in ("a01", "a02", "a04"):
        night = read_recording(mirror / f"cohorts/apnea-ecg-breathing/{name}.edf")
        judged = {c.label: looks_like_breathing(c.samples, c.rate_hz) for c in night.channels}
        assert (judged["Flow"], judged["SpO2"]) == (True, False)
        breathing = (*night.channels_of("airflow"), *night.channels_of("effort"))
        assert not any(has_no_breaths(c.samples, c.rate_hz) for c in breathing)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("two_sensors_airflow_first.edf", "hypopnea"),
        ("two_sensors_cannula_first.edf", "hypopnea"),
        ("three_sensors.edf", "hypopnea"),
        ("alice_two_flow_patient.edf", "hypopnea"),
        ("nox_crip_flow.edf", "obstructive"),
        ("italian_labels.edf", "obstructive"),
        ("nsrr_nas_pres.edf", "obstructive"),
        ("prisma_8bit.wmedf", "apnea"),
    ],
)
def test_published_montages(mirror, name, kind):
    assert kinds(mirror / "montages" / name) == [kind] * 35


def test_published_devices_and_look_alikes(mirror):
    folder = mirror / "montages"
    assert apneaflow.score(folder / "snore_taken_as_airflow.edf").ahi == 0
    control = read_recording(folder / "viatom_control/20240530220000").channels[0].samples
    for name in ("viatom_doubled", "viatom_version_5", "o2ring_s"):
        night = read_recording(folder / name / "20240530220000")
        spo2 = night.channels_of("spo2")[0]
        assert (night.duration_s, str(night.start_time)) == (4200, "22:00:00")
        assert_allclose(spo2.samples[:: round(4 * spo2.rate_hz)], control)
