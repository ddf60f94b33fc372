"""What scorers' words mean: kinds of respiratory events, sleep stages, and time to leave out."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Literal

from apneaflow.formats.raw_input import finite_number
from apneaflow.formats.words import pattern_for, plain
from apneaflow.shared.annotations import EventKind, Stage

NO_EVENTS = "No respiratory events"  # marks a night as scored, and free of them

_APNEA = rf"(?:apn[eo]|{pattern_for('apnea')})"
_HYPOPNEA = rf"(?:h[yi]popn|ipopn|{pattern_for('hypopnea')})"


def _apnea_of(kind: str) -> str:
    """Spelled out, or as Noxturnal's "A. Central"."""
    spelled = pattern_for(kind)
    return rf"^(?=.*{_APNEA}).*{spelled}|^a (?=\w{{3}}){spelled}$"


_ANY_TYPE = "|".join(map(pattern_for, ("obstructive", "central", "mixed")))
# The first rule that matches decides. None marks look-alikes.
_KINDS: tuple[tuple[EventKind | None, str], ...] = (
    (None, r"\b(no|non|not|possible|index|ahi|total|count|end|ends|arousal (resp|after|due))\b"),
    ("hypopnea", rf"{_HYPOPNEA}|^h (?=\w{{3}})({_ANY_TYPE})$"),
    ("hypopnea", r"^(h|ha|[ocm]h|(ob|cn|mx) h|hypo|unsure)$"),
    ("mixed", rf"{_apnea_of('mixed')}|^(ma|mx a|msa|mixed)$"),
    ("central", rf"{_apnea_of('central')}|^(ca|cn a|caa|csa|central|clear airway)$"),
    ("obstructive", rf"{_apnea_of('obstructive')}|^(oa|ob a|osa|obstructive)$"),
    ("apnea", rf"{_APNEA}|^ua$"),
)
_RELATED = re.compile(r"rera|effort related|periodic breath|cheyne|flow limit")
_TERM = re.compile(rf"(?:\b\w*?)?(?:{_APNEA}|{_HYPOPNEA})\w*")

# The parts of a name such as "Respiratory Event - Hypopnea (Flow)".
_PARTS = re.compile(r"\s[-–]\s|[:;,+&()\[\]]|@@")
_AROUSAL = re.compile(r"arousal|\bmicro ?(eveil|despertar|risvegli)|weckreaktion|覚醒反応|微觉醒")
_SEQUEL = re.compile(f"{_AROUSAL.pattern}|{pattern_for('sequel')}")
_MOVEMENT = re.compile(r"\b(p?lms?|(leg|limb) movements?|bruxism)\b")
_WITH = re.compile(r"\b(with|without|w|wo|and|or|mit|ohne|avec|sans|con|sin|com|senza|met|med)\b")
# No scoring program puts these in an event's name.
_NOTE = re.compile(
    r"\b(notes?|comments?|tech\w*|pt|patient\w*|paciente|paziente|cm ?h2o|due|because|for|to"
    r"|(in|de)creas\w*|rais\w*|lower\w*|titrat\w*|switch\w*|chang\w*|still|having|seen|noted"
    r"|observed|some|few|several|frequent|occasional|simulat\w*|calibrat\w*|bio ?cal\w*|hold"
    r"|(?<!nasal )pressure (up|down)|kommentar|notiz|erhoht|wegen|commentaire|augment\w*|pour"
    r"|comentario|commento|nota|aument\w*|por|para|verhoogd|vanwege)\b"
)
_EVENT_WORD = re.compile(
    rf"{_TERM.pattern}|{_ANY_TYPE}|{_SEQUEL.pattern}|{_WITH.pattern}|{pattern_for('event')}"
    rf"|{pattern_for('sleep')}|\b(resp\w*|events?|un(classified|specified)|\w{{1,2}}|\d+)\b"
)

_STATED_LENGTH = re.compile(
    r"(?:\b(?:dur|dauer|length)[^\W\d]*[.:= ]*(?P<named>\d{1,6}(?:[.,]\d+)?)"
    r"|(?<![\w.,:])(?P<bare>\d{1,6}(?:[.,]\d+)?)(?= ?s))"
    r" ?(?P<unit>ms|min|s(?:e[ckg][^\W\d]*)?)?(?![\w:]|[.,]\d)\.?",
    re.IGNORECASE,
)
_OPENS = r"start|begin+|onset|anfang|d[eé]but|inicio|inizio"
_CLOSES = r"end|stop|offset|ende|fin|fine|fim"
_EDGE = re.compile(
    rf"(?:(?:(?P<opens>{_OPENS})|{_CLOSES})(?: of| de)?[ _:-]+(?P<after>.+))"
    rf"|(?P<before>.+?)[ _:(-]+(?:(?P<opened>{_OPENS})|{_CLOSES})s?\)?",
    re.IGNORECASE,
)

_LIGHTS = (
    "lights?|licht(?:er)?|lumieres?|luz|luces|luzes|luc[ei]|ljus(?:et)?|lys(?:et)?|valot|swiatło"
    "|svetlo|villany|lumina|ısık(?:lar)?|свет|світло|φωτα|조명|불"
)
_SWITCHED = {
    "off": rf"(?:{_LIGHTS}) ?(?:off|out|aus|eteintes?|apagadas?|spent[ae]|uit|av|slackt|slukket"
    "|pois|wyłaczone|zgaszone|zhasnuto|le|stinsa|kapalı|выкл\\w*|вимк\\w*|σβηστα|끄기)"
    f"|(?:extinction des|apagado de|apagar(?: as)?|выключение) (?:{_LIGHTS}|света)"
    "|l ?(?:off|out)|关灯|關燈|熄灯|熄燈|消灯|소등",
    "on": rf"(?:{_LIGHTS}) ?(?:on|an|ein|allumees?|encendidas?|acesas?|acces[ae]|aan|pa|tant|tændt"
    "|paalle|właczone|zapalone|rozsviceno|fel|aprinsa|acık|вкл\\w*|увімк\\w*|αναμμενα|켜기)"
    f"|(?:allumage des|encendido de|acender(?: as)?|включение) (?:{_LIGHTS}|света)"
    "|l on|开灯|開燈|点灯|점등",
}
_ARTEFACT = re.compile(
    r"((movement|motion|body|global|general) )?"
    r"(art[ei]fa[ckt]+[a-z]{0,2}|артефакт|伪迹|伪差|偽影|アーチファクト|bad( segment| data)?)"
)
_EXCLUDED = re.compile(
    r"(exclu(ded?|sion|e?|id[oa])|esclus[oa]|ausgeschlossen|uitgesloten|исключено|排除|除外)"
    r"( (time|period|segment|data|epoch))?"
)
_EVERY_CHANNEL = re.compile(r"|all( channels| signals)?|n a|none|\d+")
_SIGNAL = re.compile(r"\b(e[ecmok]g|s[ap]o2|\w*flow|thor\w*|abd\w*|pleth|pulse|[cfo][34z12])\b")

_STAGE_PREFIX = re.compile(rf"{pattern_for('stage')}|{pattern_for('sleep')}|\b[pf]h?ase\b|^stage")
_STAGES: tuple[tuple[Stage, str], ...] = (
    ("wake", rf"{pattern_for('wake')}|[sn] ?0"),
    ("n1", r"(n|s|nrem|non rem) ?1|i"),
    ("n2", rf"(n|s|nrem|non rem) ?2|ii|{pattern_for('light')}"),
    ("n3", rf"(n|s|nrem|non rem) ?(3|4|3 4)|iii|iv|{pattern_for('deep')}"),
    ("rem", pattern_for("rem")),
    ("nrem", pattern_for("nrem")),
)
_UNSCORED = re.compile(rf"|{pattern_for('unscored')}|movement.*|mvt|no")


def words_of(text: str) -> str:
    """Plain words, without what follows NSRR's bar."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200].split("|")[0]))


def _without_prefix(words: str) -> str:
    return " ".join(_STAGE_PREFIX.sub("", words).split())


@lru_cache(maxsize=1024)
def kind_of(text: str) -> EventKind | None:
    """None for an arousal, a movement or a technician's note that only mentions an apnea."""
    words = words_of(text)
    kind = next((kind for kind, pattern in _KINDS if re.search(pattern, words)), None)
    if kind and _only_mentions(text):
        return None
    # "Apnea/hypopnea" does not say which it was.
    return "apnea" if kind == "hypopnea" and re.search(pattern_for("apnea"), words) else kind


def _only_mentions(text: str) -> bool:
    parts = [words_of(part) for part in _PARTS.split(text[:200].split("|")[0])]
    for at, part in enumerate(parts):
        if term := _TERM.search(part):
            before, after = " ".join([*parts[:at], part[: term.start()]]), part[term.end() :]
            # "Hypopnea arousal" is an arousal, and "Hypopnea with arousal" a hypopnea.
            after = _WITH.split(after)[0]
            follows = _SEQUEL.match(after.strip()) if not before.strip() else None
            leads = _SEQUEL.search(before) or _MOVEMENT.search(before)
            is_sequel = leads or follows or _AROUSAL.search(after)
            # Of several apneas, any part may give the note away.
            said = " ".join(parts) if re.search("[ae]s$", term[0]) else f"{before} {after}"
            return bool(is_sequel or _NOTE.search(said))
    return False


def is_sequel_or_note(text: str) -> bool:
    """Whether it names an arousal, a desaturation, a snore or a comment, and no event."""
    words = words_of(text)
    return not kind_of(text) and bool(_SEQUEL.search(words) or _NOTE.fullmatch(words))


@lru_cache(maxsize=1024)
def other_words(text: str) -> int:
    """How many of its words have no place in the name of an event."""
    words = words_of(text.split("@@")[0]).split()
    return sum(not _EVENT_WORD.search(w) or w.endswith(("pneas", "pnoeas")) for w in words)


@lru_cache(maxsize=1024)
def stated_length(text: str) -> tuple[str, float]:
    """The text without a length such as "Dur: 24.0 sec.", and that length in seconds, or NaN."""
    match = _STATED_LENGTH.search(text[:200])
    if match is None or not (match["named"] or match["unit"]):
        return text, math.nan
    unit_s = {"ms": 1e-3, "min": 60}.get((match["unit"] or "").lower(), 1)
    rest = f"{text[: match.start()]}{text[match.end() :]}".replace("()", "").strip()
    return rest, finite_number(match["named"] or match["bare"]) * unit_s


@lru_cache(maxsize=1024)
def edge_of(text: str) -> tuple[str, bool] | None:
    """The name that "(name", "name)" or "name start" opens or closes, and whether it opens."""
    if text.startswith("(") and ")" not in text:
        return text[1:], True
    if text.endswith(")") and "(" not in text:
        return text[:-1], False
    match = _EDGE.fullmatch(text[:200])
    return match and (match["after"] or match["before"], bool(match["opens"] or match["opened"]))


@lru_cache(maxsize=1024)
def lights_of(text: str) -> Literal["off", "on"] | None:
    parts = [re.sub(r"^\d+ | [\d ]+$", "", plain(part)) for part in _PARTS.split(text[:200])]
    parts.append(words_of(text))
    # Decomposed as `plain` leaves them, for Hangul and kana.
    off, on = (unicodedata.normalize("NFKD", _SWITCHED[state]) for state in ("off", "on"))
    if any(re.fullmatch(off, part) for part in parts):
        return "off"
    return "on" if any(re.fullmatch(on, part) for part in parts) else None


@lru_cache(maxsize=1024)
def exclusion_of(text: str, channel: str = "") -> Literal["artefact", "excluded"] | None:
    """Why the whole recording is not to be used there. An artefact of one signal is no reason."""
    name, *rest = (words_of(part) for part in _PARTS.split(text[:200]))
    if not _EVERY_CHANNEL.fullmatch(plain(channel)):
        return None
    if _ARTEFACT.fullmatch(name) and all(map(_EVERY_CHANNEL.fullmatch, rest)):
        return "artefact"
    return "excluded" if _EXCLUDED.fullmatch(name) and not any(map(_SIGNAL.search, rest)) else None


def shows_breathing_was_scored(text: str) -> bool:
    return (
        text == NO_EVENTS
        or kind_of(text) is not None
        or _RELATED.search(words_of(text)) is not None
    )


@lru_cache(maxsize=1024)
def stage_of(text: str) -> Stage | None:
    """A bare number is no stage here: what it means differs from lab to lab."""
    words = words_of(text)
    if re.fullmatch(pattern_for("sleep"), words) and "?" not in text:
        return "sleep"
    name = _without_prefix(words)
    if name != words and name == "n":
        return "nrem"
    if name != words and re.fullmatch(r"[0-4]|3 4", name):
        name = f"s{name}"
    return next((stage for stage, pattern in _STAGES if re.fullmatch(pattern, name)), None)


def is_unscored_stage(text: str) -> bool:
    return _UNSCORED.fullmatch(_without_prefix(words_of(text))) is not None
