"""What a channel measures, told from its label, and which channels to load."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from apneaflow.formats.channels.units import standard_unit
from apneaflow.formats.options import ReadOptions
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import INPUT_ROLES, AirflowSensor, ChannelInfo, Role

# Patterns see a label in lower case, with single spaces for its punctuation.
_ELECTRODE = r"(?:(?:fp|af|fc|ft|cp|tp|po|f|c|t|p|o)(?:z|10|[1-9]))"
_REFERENCE = rf"(?:{_ELECTRODE}|[am][12]|ref|le|avg?)"
_LEAD = r"(?:(?:lead |ml)?(?:i|ii|iii)|av[rlf]|v[1-6]?|mcl[1-6]?)"
_THERMAL = r"therm|\boro ?nasal|\b(th|t) ?flow|flow ?(th|t)\b"
_CHEST = r"thor|tho\b|thx|chest|rib|resp c$"
_NASAL_PRESSURE = r"pres|can+ula|ptaf|\b(np|p) ?flow|flow ?(np|p)\b|\bnasal p\b"
_PAP = r"\b(c ?flow|[abcv]?i?pap|flow 40ms|resp ?flow)"
_DERIVED = r"\b(x ?flow|c?rip|sum)"
_CONTEXT: tuple[tuple[Role | None, str], ...] = (
    (None, r"\b(epr|[ei]pap|stat|flag|event)"),
    ("leak", r"leak"),
    ("snoring", r"\bsnor|^nasal ?sn$"),
    ("position", r"\b(body ?)?pos(ition)?\b"),
    ("mask_pressure", r"^c ?press?|^c?pap( ?pres\w*)?$|^press \d+m?s$|\bmask ?pres"),
)
# Oximeters' apps add a flag for each alarm, named after its signal, in the phone's language.
_REMINDER = (
    r"erinnerung|rappel|recordatorio|promemoria|lembrete|herinnering|p[åa]mindelse|påminnelse"
    r"|muistutus|przypomnienie|připom|emlékeztető|memento|reamintire|hatırlat|напоминан|нагадуван"
    r"|υπενθ|提醒|リマインダ|알림|\balarm[ae]\b"
)

# The first rule that matches decides. None marks look-alikes, such as "SpO2 status".
_RULES: tuple[tuple[Role | None, str], ...] = (
    (None, r"\b(stat|status|quality|qual|alarm|reminder|flag|events?|marker|imp|impedance|off)\b"),
    (
        None,
        r"\b(eog|emg|snor|pleth var|hrv|rri?\b|ibi\b|[ps]i\b|rate resp|(resp\w*|breath\w*) rate)",
    ),
    (None, r"imp[eé]dan[czst]|impedância|импеданс|\bflow ?lim|\bflattening|\bleak"),
    (None, _REMINDER),
    (None, r"\b(s[ap]o2|o2|sat\w*) (fall|drop|desat\w*|nadir|baseline|delta)\b"),
    ("ptt", r"\bptt|\bpulse (transit|arrival)"),
    ("ppg", r"pleth|\bppg|\bbvp\b|\bpuls\w* ?wave|\b(spo2|ox\w*) wave"),
    ("spo2", r"\b(s[ap]? ?[o0] ?2|o ?2 ?sat|osat|sat\b|satur|oxygen|blood ox|sauerstoff)"),
    ("pulse_rate", r"\b(pulse?|pulso|pouls|pr|h ?r|bpm|(pulse?|heart|herz) ?(rate|frequenz))\b"),
    ("ecg", rf"\be[ck]g|electrocardio|^{_LEAD}$"),
    ("eeg", rf"\beeg|^{_ELECTRODE}( ?{_REFERENCE})*$"),
    ("effort", r"\b(thor|tho\b|chest|abd|ribcage|rib\b|effort|rip\b|sum\b|resp [ca]$|thx\b)"),
    ("airflow", r"flow|\b(nasal|oro ?nasal|therm|can+ula|new air|naf\b|ptaf|resp n$|n ?press?\b)"),
    ("pressure", r"\b(a?bp|art|arterial|blood ?pressure|finapres|portapres)\b"),
    ("effort", r"^resp(iration)?( ?\d)?$"),
)

# Within a role, a label that matches an earlier pattern is preferred; then file order.
_PREFERRED: dict[Role, tuple[str, ...]] = {
    "ecg": (r"\b(ml|e[ck]g)?ii\b", r"\be[ck]g"),
    "eeg": (r"c4 ?[am]1", r"c3 ?[am]2", r"^eeg$", r"\bc[34z]\b", r"\beeg"),
    "spo2": (r"^s[ap]o2$",),
    "pulse_rate": (r"\b(puls|pr\b)",),
    "airflow": (r"flow",),
    "mask_pressure": (r"mask|40ms",),
    "effort": (_CHEST, r"abd|resp a$"),
}


@dataclass(frozen=True)
class Picks:
    available: tuple[ChannelInfo, ...]  # with the roles that the options give
    indices: tuple[int, ...]  # into `available`; within a role, the preferred one first
    warnings: tuple[str, ...]
    replaceable: frozenset[int] = frozenset()  # channels whose role has more than were asked for


def role_of(label: str, unit: str = "") -> Role | None:
    words, unit = _words(label), standard_unit(unit)
    role = next((role for role, pattern in _RULES if re.search(pattern, words)), None)
    if role == "ecg" and unit == "bpm":
        return "pulse_rate"
    # By its label alone, "Pulse ox" is a pulse rate and "O2" an electrode.
    if unit == "%" and (role == "pulse_rate" or words == "o2"):
        return "spo2"
    if role == "pulse_rate" and unit in {"V", "mV", "uV"} and words == "pulse":
        return "ppg"
    if words == "pressure" and unit == "mmHg":
        return "pressure"
    return role


def airflow_sensor(label: str) -> AirflowSensor | None:
    """What an airflow channel was measured with, where its label says."""
    words = _words(label)
    if re.search(_PAP, words):
        return "pap"
    if re.search(_DERIVED, words):
        return "derived"
    if re.search(_THERMAL, words):
        return "thermal"
    return "pressure" if re.search(_NASAL_PRESSURE, words) else None


def distinct_labels(labels: Iterable[str]) -> list[str]:
    """Labels by which each channel can be asked for: none empty, none repeated."""
    seen: Counter[str] = Counter()
    distinct = []
    for number, label in enumerate(labels, start=1):
        name = label or f"channel {number}"
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return distinct


def pick_channels(
    available: Sequence[ChannelInfo],
    *,
    roles: Collection[Role] | None,
    per_role: int,
    options: ReadOptions,
    source: object,
    dead: Collection[int] = (),
) -> Picks:
    """Up to `per_role` channels of each role; with `roles` None, every channel.

    The channels at the indices `dead` come last in their role, unless the options name them.
    """
    infos = [_explained(info) for info in available]
    chosen: dict[Role, int] = {}
    for role, label in options.channels.items():
        index = _find_label(label, infos)
        if index is not None:
            chosen[role] = index
            infos[index] = replace(infos[index], role=role, why="it was asked for by name")
            if role == "airflow" and not infos[index].sensor:
                infos[index] = replace(infos[index], sensor=airflow_sensor(label))
        elif roles is None or role in roles:
            labels = ", ".join(f"'{info.label}'" for info in infos) or "none"
            raise InputError(
                f"{source}: has no channel '{label}' to take as {role}. Its channels: {labels}."
            )

    indices: list[int] = []
    replaceable: set[int] = set()
    warnings = []
    present = dict.fromkeys(info.role for info in infos if info.role)
    for role in (role for role in present if roles is None or role in roles):
        ranked = _ranked(infos, role, chosen.get(role), dead)
        indices += ranked if roles is None else ranked[:per_role]
        if len(ranked) > per_role and role not in chosen:
            replaceable.update(ranked)
            if role not in INPUT_ROLES:
                continue
            taken = ", ".join(f"'{infos[index].label}'" for index in ranked[:per_role])
            warnings.append(
                f"{len(ranked)} channels could be {role}; took {taken}. "
                f"Choose another with --channel {role}=LABEL."
            )
    if roles is None:
        indices += [index for index, info in enumerate(infos) if info.role is None]
    return Picks(tuple(infos), tuple(indices), tuple(warnings), frozenset(replaceable))


def _explained(info: ChannelInfo) -> ChannelInfo:
    if info.why:
        return info
    words = _words(info.label)
    role = info.role or next((role for role, found in _CONTEXT if re.search(found, words)), None)
    sensor = airflow_sensor(info.label) if role == "airflow" else None
    return replace(info, role=role, sensor=sensor, why="its label says so" if role else "")


def _words(label: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", label).lower()))


def _find_label(label: str, infos: Sequence[ChannelInfo]) -> int | None:
    exact = [index for index, info in enumerate(infos) if info.label == label]
    loose = [index for index, info in enumerate(infos) if _words(info.label) == _words(label)]
    matches = exact or loose
    return matches[0] if exact or len(loose) == 1 else None


def _ranked(
    infos: Sequence[ChannelInfo], role: Role, chosen: int | None, dead: Collection[int]
) -> list[int]:
    def rank(index: int) -> list[bool]:
        words = _words(infos[index].label)
        misses = [not re.search(pattern, words) for pattern in _PREFERRED.get(role, ())]
        sensor = infos[index].sensor
        return [index != chosen, index in dead, sensor == "derived", sensor == "pap", *misses]

    ranked = sorted((index for index, info in enumerate(infos) if info.role == role), key=rank)
    # The second of a pair should add to the first: the other sensor, or the other belt.
    kinds = [_kind(infos[index]) for index in ranked]
    other = next((at for at, kind in enumerate(kinds) if kind not in (None, kinds[0])), 0)
    if other:
        ranked.insert(1, ranked.pop(other))
    # On a split night the PAP device takes over from the pair, so it comes before any spare.
    pap = next((i for i in ranked if infos[i].sensor == "pap" and i not in dead), None)
    if pap in ranked[3:]:
        ranked.insert(2, ranked.pop(ranked.index(pap)))
    return ranked


def _kind(info: ChannelInfo) -> str | None:
    if info.role == "effort":
        places = _PREFERRED["effort"]
        return next((place for place in places if re.search(place, _words(info.label))), None)
    return info.sensor if info.sensor in ("thermal", "pressure") else None
