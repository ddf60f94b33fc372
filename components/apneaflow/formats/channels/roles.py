"""Which role each channel of a file has, given its neighbours, and which channels to load."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from apneaflow.formats.channels import vocabulary
from apneaflow.formats.channels.units import PRESSURE_UNITS, standard_unit
from apneaflow.formats.channels.vocabulary import SENSOR_NAMES, meaning_of, says, words_of
from apneaflow.formats.options import ReadOptions
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import INPUT_ROLES, AirflowSensor, ChannelInfo, Role

# Within a role, a label that matches an earlier pattern is preferred; then file order.
_PREFERRED: dict[Role, tuple[str, ...]] = {
    "ecg": (r"\b(ml|e[ck]g)?ii\b", r"\be[ck]g"),
    "eeg": (r"(?<!f)c4 ?[am]1", r"(?<!f)c3 ?[am]2", r"^eeg$", r"\bc[34z]\b", r"\beeg"),
    "spo2": (r"^s[ap]o2$", r"^(?!.*\bb ?b\b)"),
    "pulse_rate": (r"\b(puls|pr\b)",),
    "airflow": (r"new ?air", vocabulary.FLOW),
    "effort": (vocabulary.CHEST, vocabulary.ABDOMEN),
    "mask_pressure": (r"mask|40ms", r"^(?!.*\b[ei]pap)", r"epap"),
    "snoring": (r"^(?!.*\b(mic|sound|audio))",),
}
_ELECTRODE = re.compile(rf"(?:eeg )?({vocabulary.ELECTRODE}|[am][1-3]) ?({vocabulary.REFERENCE})?")
_MESA_LABELS = {"eeg1", "eeg2", "eeg3", "eog l", "therm"}  # there, EEG3 is C4-M1
_FLOW_UNITS = ("L/s", "L/min")


@dataclass(frozen=True)
class Picks:
    available: tuple[ChannelInfo, ...]  # with the roles that neighbours and options give
    indices: tuple[int, ...]  # into `available`; within a role, the preferred one first
    warnings: tuple[str, ...]
    replaceable: frozenset[int] = frozenset()  # channels whose role has more than were asked for
    # The EEGs to reference, each with its mastoids, the best first.
    mastoids: Mapping[int, Sequence[int]] = field(default_factory=dict)
    is_whole: bool = False  # every channel was asked for, and is given as it is stored


def role_of(label: str, unit: str = "") -> Role | None:
    """The role among `INPUT_ROLES`: a column such as `Position` does not make a recording."""
    role = meaning_of(label, unit).role
    return role if role in INPUT_ROLES else None


def describe(label: str, rate_hz: float, unit: str, transducer: str = "") -> ChannelInfo:
    """A channel as its own fields describe it."""
    meaning = meaning_of(_without_number(label), unit, transducer)
    return ChannelInfo(
        label, meaning.role, rate_hz, standard_unit(unit), sensor=meaning.sensor, why=meaning.why
    )


def without_role(info: ChannelInfo, why: str) -> ChannelInfo:
    return replace(info, role=None, sensor=None, why=why)


def with_sensor(info: ChannelInfo, sensor: AirflowSensor, evidence: str) -> ChannelInfo:
    return replace(info, role="airflow", sensor=sensor, why=f"{SENSOR_NAMES[sensor]}, {evidence}")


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
    infos = [info if info.why else _explained(info) for info in available]
    chosen: dict[Role, int] = {}
    for role, label in options.channels.items():
        index = _find_label(label, infos)
        if index is not None:
            chosen[role] = index
            infos[index] = _as_asked(infos[index], role)
        elif roles is None or role in roles:
            labels = ", ".join(f"'{info.label}'" for info in infos) or "none"
            raise InputError(
                f"{source}: has no channel '{label}' to take as {role}. Its channels: {labels}."
            )
    infos = _among_neighbours(infos, chosen.values())

    indices: list[int] = []
    replaceable: set[int] = set()
    warnings = []
    present = dict.fromkeys(info.role for info in infos if info.role)
    for role in (role for role in present if roles is None or role in roles):
        ranked = _ranked(infos, role, chosen.get(role), dead)
        indices += ranked if roles is None else ranked[:per_role]
        if len(ranked) <= per_role or role in chosen:
            continue
        replaceable.update(ranked)
        if role in INPUT_ROLES:
            taken = ", ".join(f"'{infos[index].label}'" for index in ranked[:per_role])
            warnings.append(
                f"{len(ranked)} channels could be {role}; took {taken}. "
                f"Choose another with --channel {role}=LABEL."
            )
    mastoids = _mastoids_of(infos)
    if roles is None:
        indices += [index for index, info in enumerate(infos) if info.role is None]
        first_eeg = [index for index in indices if infos[index].role == "eeg"][:1]
        mastoids = {index: mastoids[index] for index in first_eeg if index in mastoids}
    return Picks(
        available=tuple(infos),
        indices=tuple(indices),
        warnings=tuple(warnings),
        replaceable=frozenset(replaceable),
        mastoids=mastoids,
        is_whole=roles is None,
    )


def why_second_best(info: ChannelInfo) -> str | None:
    """For a breathing channel that only stands in where a sensor of its own kind fails."""
    if info.sensor == "pap":
        return "a diagnostic sensor comes first"
    if info.sensor == "derived" or (info.role == "effort" and says(vocabulary.SUM, info.label)):
        return "a direct sensor comes first"
    if info.role == "airflow" and says(vocabulary.ORAL, info.label):
        return "a sensor at the nose comes first"
    return None


def _mastoids_of(infos: Sequence[ChannelInfo]) -> dict[int, list[int]]:
    """For each EEG that has none in it yet, the mastoids recorded like it, the opposite first."""
    parsed = {
        index: found
        for index, info in enumerate(infos)
        if (found := _ELECTRODE.fullmatch(words_of(info.label)))
    }
    if any(found[1] == "a3" for found in parsed.values()):  # numbered in banks: A1, A2, A3
        return {}
    at_ear = {index: found for index, found in parsed.items() if found[1][0] in "am"}
    mastoids = {}
    for index, found in parsed.items():
        if infos[index].role == "eeg" and not re.fullmatch("[am][12]", found[2] or ""):
            opposite = "2" if found[1][-1] in "13579" else "1"
            alike = [other for other, ear in at_ear.items() if ear[2] == found[2]]
            if others := [other for other in alike if other != index]:
                mastoids[index] = sorted(others, key=lambda at: at_ear[at][1][1] != opposite)
    return mastoids


def _without_number(label: str) -> str:
    """As it was before `distinct_labels`."""
    return re.sub(r" #\d+$", "", label)


def _explained(info: ChannelInfo) -> ChannelInfo:
    """For a reader that gave the role itself, and no reason."""
    own = describe(info.label, info.rate_hz, info.unit)
    if own.role == info.role or (info.role is None and own.role not in INPUT_ROLES):
        return replace(own, unit=info.unit)
    if info.role is None:
        return replace(info, why="its values do not fit its label")
    return replace(info, why="the file's layout says so")


def _as_asked(info: ChannelInfo, role: Role) -> ChannelInfo:
    sensor = info.sensor or vocabulary.sensor_of(info.label, info.unit)
    sensor = sensor if role == "airflow" else None
    return replace(info, role=role, sensor=sensor, why="it was asked for by name")


def _among_neighbours(infos: Sequence[ChannelInfo], chosen: Collection[int]) -> list[ChannelInfo]:
    """What a vague label means beside the file's other channels."""
    settled = list(infos)

    def first(*kinds: str) -> str | None:
        return next((f"'{i.label}'" for i in settled if {i.role, i.sensor} & {*kinds}), None)

    for index, info in enumerate(settled):
        is_open = info.why == vocabulary.UNKNOWN and says(vocabulary.BARE_PRESSURE, info.label)
        if is_open and not first("mask_pressure") and (pap := first("pap", "leak")):
            settled[index] = replace(info, role="mask_pressure", why=f"a pressure beside {pap}")
    # `Airflow` is the usual name of the thermistor, so it is settled before a mere `Flow`.
    for index in sorted(range(len(settled)), key=lambda i: not says("air", settled[i].label)):
        info = settled[index]
        if info.role != "airflow" or info.sensor or says(vocabulary.ORAL, info.label):
            continue
        cannula, thermistor = first("pressure"), first("thermal")
        device = None if first("pap") else first("mask_pressure", "leak")
        is_flow = says(f"{vocabulary.FLOW}|air", info.label)
        is_computed = says(r"\bflow (dr|cu)$", info.label)  # by Embla's programs
        if device and standard_unit(info.unit) in _FLOW_UNITS:
            settled[index] = with_sensor(info, "pap", f"as it is in {info.unit} beside {device}")
        elif is_flow and cannula and (thermistor or is_computed) and index not in chosen:
            both = " and ".join(filter(None, (cannula, thermistor)))
            settled[index] = with_sensor(info, "derived", f"as it stands beside {both}")
        elif is_flow and cannula and not thermistor:
            settled[index] = with_sensor(info, "thermal", f"as {cannula} is the nasal pressure")
        elif thermistor and not cannula and not says("air", info.label):
            settled[index] = with_sensor(info, "pressure", f"as {thermistor} is the thermistor")
    for index in chosen:
        settled[index] = replace(settled[index], why=infos[index].why)
    return settled


def _find_label(label: str, infos: Sequence[ChannelInfo]) -> int | None:
    exact = [index for index, info in enumerate(infos) if info.label == label]
    loose = [index for index, info in enumerate(infos) if words_of(info.label) == words_of(label)]
    if exact or loose:
        return (exact or loose)[0] if exact or len(loose) == 1 else None
    referenced = _as_referenced(infos)
    return next((at for at, name in referenced.items() if name == words_of(label)), None)


def _as_referenced(infos: Sequence[ChannelInfo]) -> dict[int, str]:
    """What each EEG will be once its mastoid is subtracted, such as `c4 m1`."""

    def electrode(index: int) -> str:
        return re.sub("^eeg ", "", words_of(infos[index].label)).split()[0]

    pairs = _mastoids_of(infos).items()
    return {index: f"{electrode(index)} {electrode(mastoids[0])}" for index, mastoids in pairs}


def _ranked(
    infos: Sequence[ChannelInfo], role: Role, chosen: int | None, dead: Collection[int]
) -> list[int]:
    names = _as_referenced(infos) if role == "eeg" else {}
    if role == "eeg" and _MESA_LABELS.issubset(labels := [words_of(i.label) for i in infos]):
        names[labels.index("eeg3")] = "c4 m1"

    def rank(index: int) -> list[bool]:
        info, name = infos[index], names.get(index, infos[index].label)
        is_spare = why_second_best(info) is not None
        misses = [not says(pattern, name) for pattern in _PREFERRED.get(role, ())]
        tiers = [index != chosen, index in dead, is_spare, is_spare and info.sensor != "pap"]
        # Nox computes its `Flow` from its `Nasal Pressure`, and keeps the unit.
        is_vague = info.unit in PRESSURE_UNITS and not vocabulary.sensor_of(info.label)
        return [*tiers, role == "airflow" and is_vague, *misses, index in names]

    ranked = sorted((index for index, info in enumerate(infos) if info.role == role), key=rank)
    # The second of a pair should add to the first: the other sensor, or the other belt.
    kinds = [None if index in dead else _kind(infos[index]) for index in ranked]
    if other := next((at for at, kind in enumerate(kinds) if kind not in (None, kinds[0])), 0):
        ranked.insert(1, ranked.pop(other))
    # On a split night the PAP device takes over from the pair, so it comes before any spare.
    if pap := [index for index in ranked if infos[index].sensor == "pap" and index not in dead]:
        ranked.insert(min(ranked.index(pap[0]), 2), ranked.pop(ranked.index(pap[0])))
    return ranked


def _kind(info: ChannelInfo) -> str | None:
    if why_second_best(info):
        return None
    if info.role == "effort":
        return next((place for place in _PREFERRED["effort"] if says(place, info.label)), None)
    return info.sensor
