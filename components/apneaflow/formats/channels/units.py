"""Bring a channel's samples to the unit of its role."""

import math
import re
import unicodedata

import numpy as np

from apneaflow.shared.arrays import Floats
from apneaflow.shared.recording import UNITS, Channel, ChannelInfo, Role

# Micro arrives as u, as either Greek letter, or as what a wrong code page made of those.
_SPELLINGS = {
    "uV": r"(u|mc|mi[ck]ro|\?+|[^\x00-\x7f]+)v(olts?)?",
    "mV": r"m(illi)?v(olts?)?",
    "nV": r"n(ano)?v(olts?)?",
    "V": r"v(olts?)?",
    "%": r"%(spo2)?|percent|pct",
    "bpm": r"bpm|(1|b|beats)?(/|per)min(ute)?|min-1",
    "Hz": r"hz",
    "mmHg": r"mmhg|torr",
    "kPa": r"kpa",
    "cmH2O": r"cm(h[2₂][o0]|ws|w[cg])",
    "hPa": r"hpa|mbar",
    "Pa": r"pa",
    "L/s": r"l(/|p)s(ec)?",
    "L/min": r"l(/min|/m|pm)",
    "ms": r"ms(ec)?|milliseconds?",
    "s": r"s(ec)?|seconds?",
}

PRESSURE_UNITS = ("cmH2O", "hPa", "kPa", "Pa")

# What one of each unit is in the unit of the role.
_FACTORS: dict[Role, dict[str, float]] = {
    "eeg": {"uV": 1, "mV": 1e3, "V": 1e6, "nV": 1e-3},
    "ecg": {"mV": 1, "uV": 1e-3, "V": 1e3, "nV": 1e-6},
    "spo2": {"%": 1},
    "pulse_rate": {"bpm": 1, "Hz": 60},
    "pressure": {"mmHg": 1, "kPa": 7.50062, "cmH2O": 0.735559},
    "ptt": {"ms": 1, "s": 1e3},
    "mask_pressure": {"cmH2O": 1, "hPa": 1.019716, "kPa": 10.19716, "Pa": 0.01019716},
}

# The usual size in the role's unit: the swing of a voltage, the median of the others.
_USUAL_SIZE: dict[Role, tuple[float, float]] = {
    "eeg": (10, 10_000),
    "ecg": (0.03, 40),
    "spo2": (50, 101),
    "pulse_rate": (20, 220),
    "pressure": (25, 250),
    "ptt": (20, 1000),
    "mask_pressure": (0, 40),
}

# Oximeters write 0, 127, 255 or 511 while they have no reading. The margins allow for rounding.
_READINGS: dict[Role, tuple[float, float]] = {"spo2": (2, 100.5), "pulse_rate": (2, 254.5)}

_SIZE_SAMPLES = 50_000


def standard_unit(unit: str) -> str:
    """One spelling for each known unit, such as `uV`; any other is returned as it is."""
    bare = re.sub(r"[\s()\[\]]", "", unit).lower()
    for name, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, bare) or re.fullmatch(
            pattern, unicodedata.normalize("NFKC", bare)
        ):
            return name
    return unit.strip()


def ratio_of(unit: str, other: str, role: Role) -> float | None:
    """What one `unit` is in the `other`, if they are the same or both are known for the role."""
    unit, other, factors = standard_unit(unit), standard_unit(other), _FACTORS[role]
    if unit == other:
        return 1
    return factors[unit] / factors[other] if unit in factors and other in factors else None


def to_channel(info: ChannelInfo, samples: Floats) -> tuple[Channel, list[str]]:
    """The channel in the unit of its role, and warnings. Float64 samples change in place."""
    samples = np.require(samples, np.float64, "W")
    role, unit = info.role, standard_unit(info.unit)
    notes: list[str] = []
    if role is not None and role in UNITS:
        factor, notes = _factor(role, unit, samples)
        if factor != 1:
            samples *= factor
        notes += _blank_dropouts(role, samples)
        notes += _doubt_size(role, samples)
        unit = UNITS[role]
    channel = Channel(
        info.label, role, info.rate_hz, unit, samples, sensor=info.sensor, why=info.why
    )
    return channel, [f"Channel '{info.label}' {note}" for note in notes]


def _factor(role: Role, unit: str, samples: Floats) -> tuple[float, list[str]]:
    factors = _FACTORS[role]
    if role == "spo2" and _is_fraction(samples):
        return 100, ["runs from 0 to 1; it was converted to percent."]
    if unit in factors:
        return factors[unit], []
    # These seldom come in another unit, and often name none.
    if role in _READINGS or role == "mask_pressure":
        return 1, []
    size = _size(role, samples)
    usual = math.sqrt(math.prod(_USUAL_SIZE[role]))
    guess = UNITS[role]
    if size > 0 and role != "pressure":
        guess = min(factors, key=lambda name: abs(math.log(factors[name] / usual) + math.log(size)))
    given = f"the unknown unit '{unit}'" if unit else "no unit"
    return factors[guess], [f"has {given}; it was taken as {guess}, which fits its size best."]


def _is_fraction(samples: Floats) -> bool:
    values = _spread_sample(samples)
    # A steady 1 is some oximeters' dropout code, so it is no evidence.
    as_fraction = np.count_nonzero((values > 0.5) & (values < 0.998))
    as_percent = np.count_nonzero((values > 50) & (values <= 100.5))
    return bool(as_fraction > 100 * as_percent)


def _blank_dropouts(role: Role, samples: Floats) -> list[str]:
    if role not in _READINGS:
        return []
    low, high = _READINGS[role]
    dropped = (samples < low) | (samples > high)
    samples[dropped] = np.nan
    count = np.count_nonzero(dropped)
    return [f"has a dropout code in {count:,} of its samples; they are missing."] if count else []


def _doubt_size(role: Role, samples: Floats) -> list[str]:
    size = _size(role, samples)
    low, high = _USUAL_SIZE[role]
    if size == 0 or low <= size <= high:
        return []
    return [
        f"has a size of {size:.3g} {UNITS[role]}, where {low:g} to {high:g} is usual for {role}. "
        "Check its unit in the file."
    ]


def _size(role: Role, samples: Floats) -> float:
    """Zero when there is nothing to measure."""
    values = _spread_sample(samples)
    if role in ("eeg", "ecg"):
        # Flat stretches say nothing of the unit.
        values = np.sort(values[1:][np.diff(values) != 0])
        trim = len(values) // 100
        return float(values[-1 - trim] - values[trim]) if len(values) else 0
    return abs(float(np.median(values))) if len(values) else 0


def _spread_sample(samples: Floats) -> Floats:
    """Finite values from all over the night. Uneven steps cannot lock on to a rhythm."""
    if len(samples) > _SIZE_SAMPLES:
        places = np.linspace(0, 1, _SIZE_SAMPLES) ** 1.1 * (len(samples) - 1)
        samples = samples[places.astype(np.intp)]
    return samples[np.isfinite(samples)]
