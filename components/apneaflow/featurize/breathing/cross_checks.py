"""The sensors against each other: an airflow that is no breathing, and an SpO2 on another clock."""

from collections.abc import Sequence

import numpy as np

from apneaflow.featurize.breathing.sensors import Sensor
from apneaflow.featurize.oxygen.desaturations import Desaturation, filled
from apneaflow.quality.excursion import GRID_HZ
from apneaflow.shared.arrays import Floats, Mask, fast_fft_size, runs

_BLOCK_S = 300
_BLOCK = _BLOCK_S * GRID_HZ
# The correlation of a block's airflow with a belt. Real sensors stay over 0.5, even through apneas.
_UNRELATED, _POOR = 0.3, 0.5
# A block's smallest breaths over its large ones. Hum stays over the first, with noise too; the
# steadiest sleep passes the second for minutes only.
_STEADY, _RIGID = 0.55, 0.75
_TELLING_DESATURATIONS, _AN_HOUR = 5, 5
_BREATHS = 0.5  # of the baseline. In an apnea the belts move alone, and rightly so

# From lost breathing to the steepest desaturation, real oximeters take about 5 to 25 s.
_USUAL_DELAY_S, _PLAUSIBLE_S, _FURTHEST_S = 18, (0, 32), 600
_SLOPE_S, _TREND_S = 20, 121
_SURE_SPREADS, _SURE_CORRELATION, _CLEARLY_BETTER = 4.0, 0.35, 1.25
_FEWEST_FOR_A_CLOCK, _TELLING_BLOCKS = 8, 12


def breathing_only(
    flows: Sequence[Sensor], belts: Sequence[Sensor], spo2: Floats, found: Sequence[Desaturation]
) -> tuple[list[Sensor], Mask]:
    """The airflows but where they ignore the other sensors; and what the first lost, by second."""
    lost = [_by_second(_ignoring(flow, belts, spo2, found), len(spo2)) for flow in flows]
    kept = [
        flow.without(np.repeat(own, GRID_HZ)) if own.any() else flow
        for flow, own in zip(flows, lost, strict=True)
    ]
    return kept, lost[0] if lost else np.zeros(len(spo2), bool)


def _ignoring(
    flow: Sensor, belts: Sequence[Sensor], spo2: Floats, found: Sequence[Desaturation]
) -> Mask:
    """By block. Where an airflow and a belt disagree, a third thing tells which is at fault."""
    kinship, steadiness = _kinship(flow, belts), _steadiness(flow)
    unrelated = kinship < _UNRELATED
    blamed = steadiness > np.fmax.reduce([np.full(len(kinship), _STEADY), *map(_steadiness, belts)])
    if len(belts) > 1:
        blamed |= _kinship(belts[0], belts[1:]) > _POOR
    if (unrelated & ~blamed).sum() >= _TELLING_BLOCKS:
        elsewhere = np.repeat(~_by_second(unrelated, len(spo2)), GRID_HZ)
        own, *theirs = (_answers(s.without(elsewhere).size, spo2).max() for s in (flow, *belts))
        blamed |= max(theirs) > max(1, _CLEARLY_BETTER * own)
    ignoring = unrelated & blamed
    # Hum can keep step with a steady sleeper for a while, so a steady stretch is judged as a whole.
    nadirs_s = np.array([each.nadir_s for each in found if each.depth >= 3])
    for start, end in runs(steadiness > _STEADY):
        ignoring[start:end] |= ignoring[start:end].mean() > 0.5
    for start, end in runs((steadiness > _RIGID) & np.isnan(kinship)):
        count = ((nadirs_s >= start * _BLOCK_S) & (nadirs_s < end * _BLOCK_S)).sum()
        hours = (end - start) * _BLOCK_S / 3600
        ignoring[start:end] = count >= max(_TELLING_DESATURATIONS, _AN_HOUR * hours)
    return np.asarray(ignoring)


def faint_seconds(flows: Sequence[Sensor], belts: Sequence[Sensor]) -> Mask:
    """Where the airflow is so weak that its noise hides the breaths that the belts show."""
    if not flows:
        return np.zeros(0, bool)
    kinship = np.fmax.reduce([_kinship(f.without(f.size < _BREATHS), belts) for f in flows])
    return _by_second(kinship < _POOR, len(flows[0].size) // GRID_HZ)


def _kinship(sensor: Sensor, others: Sequence[Sensor]) -> Floats:
    """By block, with the other sensor that it follows best, at any phase. NaN without both."""
    own, best = _blocks(sensor.wave), [np.full(len(_blocks(sensor.wave)), np.nan)]
    for other in others:
        theirs = _blocks(other.wave)
        both = ~np.isnan(own + theirs)
        # Clipped to a usual breath, or one movement would outweigh the block.
        a, b = (
            np.where(both, np.clip(wave, -0.6, 0.6), 0).astype(np.float32) for wave in (own, theirs)
        )
        products = [np.einsum("ij,ij->i", a, np.roll(b, lag, axis=1)) for lag in range(-6, 7, 2)]
        norm = np.sqrt(np.einsum("ij,ij->i", a, a) * np.einsum("ij,ij->i", b, b))
        is_known = (both.mean(axis=1) > 0.25) & (norm > 0)
        best.append(np.abs(products).max(axis=0) / np.where(is_known, norm, np.nan))
    return np.asarray(np.fmax.reduce(best))


def _steadiness(sensor: Sensor) -> Floats:
    sizes = np.sort(np.nan_to_num(_blocks(sensor.size)[:, ::GRID_HZ]), axis=1)
    return np.asarray(
        sizes[:, int(0.03 * _BLOCK_S)] / np.maximum(sizes[:, int(0.9 * _BLOCK_S)], 1e-9)
    )


def _blocks(values: Floats) -> Floats:
    return values[: len(values) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)


def _by_second(blocks: Mask, seconds: int) -> Mask:
    """The last block stands for the rest of the night too."""
    if not len(blocks):
        return np.zeros(seconds, bool)
    return blocks[np.minimum(np.arange(seconds) // _BLOCK_S, len(blocks) - 1)]


def spo2_clock_off_s(size: Floats, spo2: Floats, found: Sequence[Desaturation]) -> int:
    """How late the SpO2 is, where it plainly answers the breathing at no plausible delay; or 0."""
    if len(found) < _FEWEST_FOR_A_CLOCK:
        return 0
    answers = _answers(size, spo2)
    best, delays_s = int(answers.argmax()), np.arange(-_FURTHEST_S, _FURTHEST_S + 1)
    is_peak = (answers >= np.roll(answers, 1)) & (answers >= np.roll(answers, -1))
    plausible = is_peak & (delays_s >= _PLAUSIBLE_S[0]) & (delays_s <= _PLAUSIBLE_S[1])
    rival = answers[plausible].max(initial=0)
    is_off = answers[best] > max(1, _CLEARLY_BETTER * rival)
    return int(delays_s[best] - _USUAL_DELAY_S) if is_off else 0


def _answers(size: Floats, spo2: Floats) -> Floats:
    """At each delay, how far the SpO2 sinks after lost breathing. Over 1 is beyond chance."""
    lost = _without_trend(np.nan_to_num(1 - np.clip(size[::GRID_HZ], 0, 1.3)))
    whole = np.pad(filled(spo2), _SLOPE_S // 2, mode="edge")
    sinking = np.clip(whole[:-_SLOPE_S] - whole[_SLOPE_S:], -4, 4)
    length = fast_fft_size(len(spo2) + 2 * _FURTHEST_S + 1)
    products = np.fft.irfft(np.fft.rfft(sinking, length) * np.fft.rfft(lost, length).conj(), length)
    answers = products[np.arange(-_FURTHEST_S, _FURTHEST_S + 1)]
    # A periodic night has echoes at every delay, but then its correlation is high.
    by_spread = _SURE_SPREADS * 1.48 * float(np.median(np.abs(answers)))
    by_correlation = _SURE_CORRELATION * float(np.linalg.norm(lost) * np.linalg.norm(sinking))
    return np.asarray(answers / max(min(by_spread, by_correlation), 1e-9))


def _without_trend(values: Floats) -> Floats:
    sums = np.cumsum(np.pad(values, (_TREND_S // 2 + 1, _TREND_S // 2), mode="edge"))
    return np.asarray(values - (sums[_TREND_S:] - sums[:-_TREND_S]) / _TREND_S)


def shifted(spo2: Floats, late_s: int) -> Floats:
    """Onto the clock of the breathing."""
    padded = np.pad(spo2, abs(late_s), constant_values=np.nan)
    return padded[abs(late_s) + late_s :][: len(spo2)]
