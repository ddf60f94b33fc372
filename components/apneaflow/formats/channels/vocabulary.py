"""What a channel's own fields say that it measures: its label, its unit and its transducer.

Patterns see a label as `words.plain` gives it. Other languages come from `formats.words`.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from apneaflow.formats.channels.units import PRESSURE_UNITS, standard_unit
from apneaflow.formats.words import pattern_for, plain
from apneaflow.shared.recording import AirflowSensor, Role

UNKNOWN = "its label is not known"
_BY_LABEL = "its label says so"

ELECTRODE = r"(?:(?:fp|af|fc|ft|cp|tp|po|f|c|t|p|o)(?:z|10|[1-9]))"
REFERENCE = rf"(?:{ELECTRODE}|[am][12]|ref|le|avg?)"
_LEAD = r"(?:(?:lead |ml)?(?:i|ii|iii)|av[rlf]|v[1-6]?|mcl[1-6]?)"

CHEST = rf"thor|tho\b|thx|chest|rib|resp c$|^vth$|{pattern_for('chest')}"
ABDOMEN = rf"abd|resp a$|^vab$|{pattern_for('abdomen')}"
SUM = rf"sum\b|{pattern_for('sum')}|^(?=.*({CHEST}))(?=.*({ABDOMEN}))"
FLOW = rf"flow|\bflo?\b|{pattern_for('airflow')}"
# The mouth alone is silent in anyone who breathes through the nose.
ORAL = r"^(?!.*nas).*\b(oral|mouth|bucca?l)"
# Of a cannula in one montage, and of a PAP device in the next.
BARE_PRESSURE = rf"^(eeg |resp )?(pres|press|{pattern_for('pressure')})( ?\d)?$"

_PAP = r"\b([abcvx]|bi|auto)?pap|\b(ppc|asv|resmed|respironics|mask|therapy|vent(ilator)?\b)"
_THERMAL = (
    r"therm|\boro ?nas|\bnas(al|o)? ?(or(ale?|o)?|bu[ck]+al\w*)\d?\b|\boral nasal"
    rf"|{pattern_for('thermal')}"
)
_CANNULA = (
    r"can+u(la|al)|ptaf|npaf|\bnc?pt\d?\b|^(can|np)\d?$|\bn(as(al)?)? ?pres|\bnasal ?p\b"
    rf"|\bp ?nas(al)?\b|{pattern_for('cannula')}"
)
_SENSORS: tuple[tuple[AirflowSensor, str], ...] = (
    ("pap", rf"{_PAP}|\bc ?flow?|^(flow 40ms|respflow|flowfull)$"),
    ("derived", r"\bx ?flow|\bc?rip|sum\b|\bsum ?flow|\bbelts?\b|induct|derived"),
    ("thermal", rf"{_THERMAL}|\b(th|t) ?flow|flow ?(th|t)\b|\bpvdf"),
    ("pressure", rf"{_CANNULA}|pres|\b(np|p) ?flow|flow ?(np|p)\b|{pattern_for('pressure')}"),
)
SENSOR_NAMES: dict[AirflowSensor, str] = {
    "thermal": "a thermistor",
    "pressure": "nasal pressure",
    "pap": "a PAP device's flow",
    "derived": "a derived flow",
}

# Oximeters' apps add a flag for each alarm, named after its signal, in the phone's language.
_REMINDER = (
    r"erinnerung|rappel|recordatorio|promemoria|lembrete|herinnering|pamindelse|paminnelse"
    r"|muistutus|przypomnienie|pripom|emlekezteto|memento|reamintire|hatırlat|напоминан|нагадуван"
    r"|υπενθ|提醒|リマインダ|알림|\balarm[ae]\b"
)
_FLAG = "it is a status, a flag or a quality figure"
_COMPUTED = "it is computed from a signal, and is not that signal"
_OTHER = "it measures something that is not scored"

# The first rule that matches decides. It gives a role, or the reason why a look-alike has none.
_RULES: tuple[tuple[Role | None, str, str], ...] = (
    (
        None,
        r"\b(stat|status|quality|qual|alarm|reminder|flag|events?|marker|imp|impedance|off)\b"
        r"|(o2|ox|pleth|puls|pulse) ?(sta?|stat(us|e)?|qual\w*|q|sqi|conf\w*)\b"
        rf"|impedan[czst]|импеданс|{_REMINDER}|{pattern_for('status')}",
        _FLAG,
    ),
    ("snoring", rf"snor|^nasal ?sn$|{pattern_for('snoring')}", _BY_LABEL),
    ("leak", rf"leak|{pattern_for('leak')}", _BY_LABEL),
    (
        None,
        r"\b(pleth var|hrv|rri?\b|ibi\b|[ps]i\b|rate resp|(resp|breath)\w* ?(rate|freq)|var(ia|\b))"
        r"|\bflow ?lim|\blimit|\bflatten|\bpeak ?flow|\brmi\b|phase\b|\bfase\b|\btid(al)? ?vol"
        r"|(puls\w*|pleth|ppg|flow|wave|resp) ?(amp(l\w*)?|strength|env\w*)\b|^pulse? ?pres"
        r"|\b(s[ap]o2|o2|sat\w*) (fall|drop|desat\w*|nadir|baseline|delta)\b",
        _COMPUTED,
    ),
    (
        None,
        r"\b(eog|emg|acc(el\w*)?\b|gyro|rect(al|um)|o?esoph|(skin|body|chest|core) ?(temp|therm))"
        r"|co2|\b(o2|oxygen|blood) ?flow|\bflow ?o2",
        _OTHER,
    ),
    ("ptt", r"\bptt|\bpulse (transit|arrival)", _BY_LABEL),
    (
        "ppg",
        r"pleth|\bplth|\bppg|\bbvp\b|\bpuls\w* ?wave|\b(spo2|ox\w*) ?wave|"
        + pattern_for("pulse_wave"),
        _BY_LABEL,
    ),
    (
        "spo2",
        r"\b(s[ap]? ?[o0] ?2|o ?2 ?sat|osat|sat\b|satur|oxygen|blood ox|sauerstoff)"
        rf"|^ox[iy](metr\w*)?$|\bo2 (masimo|nonin|nellcor)|{pattern_for('spo2')}",
        _BY_LABEL,
    ),
    (
        "pulse_rate",
        r"\b(pulse?r?|pulso|pr|d?h ?r|hrate|bpm|(pulse?|heart|herz) ?(rate|frequen(z|cy)))\b|"
        + pattern_for("pulse"),
        _BY_LABEL,
    ),
    ("ecg", rf"\be[ck]g|ele[ck]tro[ck]ardio|^{_LEAD}$|{pattern_for('ecg')}", _BY_LABEL),
    (None, rf"^(?=.*({_PAP}|pres))(?=.*(max|min|target|soll|\bepr|tv\b|vol|check))", _COMPUTED),
    ("airflow", rf"^(?=.*({FLOW}))(?=.*({_PAP}|\bc?rip|sum\b))|^cflo$", _BY_LABEL),
    (
        "mask_pressure",
        rf"^c ?pres|^press? (\d+m?s|patient)$|^(x?pap )?([abcevix]|bi)?pap( level)?$"
        rf"|^(?=.*({_PAP}))(?=.*(pres|{pattern_for('pressure')}))|{pattern_for('mask_pressure')}",
        _BY_LABEL,
    ),
    (
        "effort",
        r"\b(thor|tho\b|chest|abd|ribcage|rib\b|effort|c?rip\d?\b|x?sum\b|resp [ca]$|thx\b|belt)"
        rf"|^v(th|ab)$|{'|'.join(map(pattern_for, ('chest', 'abdomen', 'effort')))}"
        rf"|^(resp )?{pattern_for('sum')}$",
        _BY_LABEL,
    ),
    (
        "airflow",
        rf"{FLOW}|\b(nasal|therm|new ?air|naf(\d\w?)?\b|resp n$|pneumotach)|{_THERMAL}|{_CANNULA}"
        rf"|{pattern_for('nasal')}",
        _BY_LABEL,
    ),
    (
        "position",
        rf"^(body|[bh] ?pos)$|\b(body ?)?pos(angle)?\b|{pattern_for('position')}",
        _BY_LABEL,
    ),
    ("snoring", r"\b(mic|micro|microphone?|mikro(fon)?|sound|audio)\b", _BY_LABEL),
    # Some recorders put EEG before the label of whatever is plugged into an EEG input.
    (None, r"^(eeg )?[am][12]( ?[am][12]\d?| ref| le| avg?)?$", "it is a reference electrode"),
    (None, r"chin|\b[lr]? ?(leg|arm)s?(\b|\d)|\b([lr]oc|[lr]at\d?|spare)\b|^eeg e[12]\b", _OTHER),
    (None, BARE_PRESSURE, UNKNOWN),
    ("eeg", rf"\beeg|^{ELECTRODE}( ?{REFERENCE})*$|{pattern_for('eeg')}", _BY_LABEL),
    ("pressure", r"\b(a?bp|art|arterial|blood ?pressure|finapres|portapres)\b", _BY_LABEL),
)
_BREATHING = rf"^(resp(iration)?|{pattern_for('breathing')})( ?\d)?$"
# The name of an input, which leaves it to the transducer field to say what is plugged in.
_INPUT = r"((aux|dc|ac|ch|chan|channel|in|input|ext|exg|bip|bipolar|sensor|signal) ?|\d+ ?)*"


@dataclass(frozen=True)
class Meaning:
    role: Role | None
    why: str
    sensor: AirflowSensor | None = None


@lru_cache(maxsize=4096)
def words_of(label: str) -> str:
    """Without the `cs` that one cohort's recorder puts before every label, as in `csECG`."""
    return re.sub(r"^cs(?=can|thx|abd|oxy|ecg|pul|ple|sno|pos|flow|therm)", "", plain(label))


def says(pattern: str, label: str) -> bool:
    return _compiled(pattern).search(words_of(label)) is not None


@lru_cache(maxsize=4096)
def meaning_of(label: str, unit: str = "", transducer: str = "") -> Meaning:
    unit = standard_unit(unit)
    meaning = _by_unit(label, unit) or _by_words(label)
    if meaning.why == UNKNOWN:
        meaning = _by_transducer(label, unit, transducer) or meaning
    if meaning.why == UNKNOWN and says(_BREATHING, label):
        meaning = Meaning("effort", "its label names breathing, and no sensor of airflow")
    if meaning.role in ("airflow", "effort") and unit in ("bpm", "rpm"):
        return Meaning(None, "its unit is that of a breathing rate")
    if meaning.role != "airflow":
        return meaning
    sensor, field = _sensor(label, unit, transducer)
    why = f"{SENSOR_NAMES[sensor]}, going by its {field}" if sensor else meaning.why
    return Meaning("airflow", why, sensor)


def sensor_of(label: str, unit: str = "") -> AirflowSensor | None:
    """What a channel that is known to be an airflow was measured with, where its fields say."""
    return _sensor(label, unit, "")[0]


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    # `plain` takes Japanese and Korean syllables apart.
    return re.compile(unicodedata.normalize("NFKD", pattern))


def _by_words(text: str) -> Meaning:
    found = (Meaning(role, why) for role, pattern, why in _RULES if says(pattern, text))
    return next(found, Meaning(None, UNKNOWN))


def _by_unit(label: str, unit: str) -> Meaning | None:
    """By its label alone, "Pulse ox" is a pulse rate and "O2" an electrode."""
    if unit not in ("bpm", "%", "V", "mV", "uV", "mmHg"):
        return None
    words, named = words_of(label), _by_words(label).role
    role: Role
    if unit == "bpm" and (named == "ecg" or words in ("fc", "hf")):
        role = "pulse_rate"
    elif unit == "%" and (named == "pulse_rate" or words == "o2"):
        role = "spo2"
    elif unit.endswith("V") and words == "pulse":
        role = "ppg"
    elif unit == "mmHg" and words == "pressure":
        role = "pressure"
    else:
        return None
    return Meaning(role, f"its label and its unit, {unit}, say so")


def _by_transducer(label: str, unit: str, transducer: str) -> Meaning | None:
    is_open = re.fullmatch(_INPUT, words_of(label)) or says(f"{_BREATHING}|{BARE_PRESSURE}", label)
    if not (transducer and is_open):
        return None
    # An inductance plethysmograph is a belt, and no pulse wave.
    role = "effort" if says(r"induct", transducer) else _by_words(transducer).role
    if unit == "%" and says(r"oxi?y?met", transducer):
        role = "spo2"
    elif role not in ("airflow", "effort", "snoring", "position", "mask_pressure"):
        return None
    return Meaning(role, "its transducer field says so")


def _sensor(label: str, unit: str, transducer: str) -> tuple[AirflowSensor | None, str]:
    """The sensor, and the field that names it."""
    if says(ORAL, label):
        return None, ""
    for text, field in ((label, "label"), (transducer, "transducer field")):
        for sensor, pattern in _SENSORS:
            if text and says(pattern, text):
                return sensor, field
    if unit in PRESSURE_UNITS:
        return "pressure", "unit"
    return (
        ("thermal", "unit") if re.fullmatch(r"(deg|celsius)\w*( c)?|c", plain(unit)) else (None, "")
    )
