"""Sleep stages from one channel of EEG, by YASA, where the EEG can be trusted."""

import warnings
from fractions import Fraction

import mne
import numpy as np
from scipy import signal

from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams
from apneaflow.scoring.guards import ADEQUATE_USABLE_SHARE, MIN_HOURS
from apneaflow.shared.annotations import Stage, StageSpan
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.prepared import Finding
from apneaflow.shared.recording import Recording

_EPOCH_S, _YASA_HZ = 30, 100
_FEWEST_USABLE_S = 20  # of an epoch
# The median epoch's root mean square from 0.4 to 30 Hz. YASA reads microvolts as they are.
_USUAL_UV, _CALIBRATED_UV = 15, (6, 40)
# Over a night, slow waves gain on fast ones 20-fold or more; in steady noise, under 2-fold.
_LEAST_SWING = 3
_STAGES: dict[str, Stage] = {"WAKE": "wake", "N1": "n1", "N2": "n2", "N3": "n3", "REM": "rem"}


def stage_eeg(recording: Recording) -> tuple[tuple[StageSpan, ...], list[Finding]]:
    """The stages, and warnings. Unusable epochs stay unscored.

    Raises `RefusedError` with the cause where the EEG cannot be trusted.
    """
    numbers, epochs = _usable_epochs(recording)
    hz, density = signal.welch(epochs, _YASA_HZ, nperseg=4 * _YASA_HZ)

    def power(low_hz: float, high_hz: float) -> Floats:
        return np.asarray(density[:, (hz >= low_hz) & (hz < high_hz)].sum(axis=1) * hz[1])

    low, high = np.percentile(power(1, 4) / power(16, 30), [5, 95])
    if not high >= _LEAST_SWING * low:
        raise RefusedError("its spectrum is the same all night, as that of noise is")
    notes, size = [], float(np.sqrt(np.median(power(0.4, 30))))
    if not _CALIBRATED_UV[0] <= size <= _CALIBRATED_UV[1]:
        epochs *= _USUAL_UV / size
        notes.append(Finding("eeg_uncalibrated", {"size": size, "usual": _USUAL_UV}))
    stages = _yasa_stages(epochs.ravel())
    asleep_minutes = sum(stage != "wake" for stage in stages) * _EPOCH_S / 60
    if asleep_minutes < 60 * MIN_HOURS:
        raise RefusedError(f"YASA finds only {asleep_minutes:.0f} minutes of sleep in it")
    return tuple(
        StageSpan(float(number * _EPOCH_S), _EPOCH_S, stage)
        for number, stage in zip(numbers, stages, strict=True)
    ), notes


def _usable_epochs(recording: Recording) -> tuple[list[int], Floats]:
    """Their numbers, and their samples at YASA's rate. Flat ones would skew its scaling."""
    night = mask_faults(recording, ["eeg"], QualityParams())
    count = int(recording.duration_s // _EPOCH_S)
    usable_s = night.usable[: count * _EPOCH_S].reshape(count, _EPOCH_S).sum(axis=1)
    numbers = np.flatnonzero(usable_s >= _FEWEST_USABLE_S)
    if len(numbers) < ADEQUATE_USABLE_SHARE * count:
        fault = night.lost_s("eeg").most_common(1)[0][0]
        raise RefusedError(f"only {len(numbers) / count:.0%} of it is usable ({fault})")
    # As it was read: the bursts that quality masks are movements, which tell of wake.
    eeg = recording.channels_of("eeg")[0]
    samples = np.nan_to_num(eeg.samples - np.nanmedian(eeg.samples), copy=False)
    ratio = Fraction(_YASA_HZ / eeg.rate_hz).limit_denominator(10_000)
    samples = signal.resample_poly(samples, ratio.numerator, ratio.denominator)
    length = count * _EPOCH_S * _YASA_HZ
    samples = np.pad(samples[:length], (0, max(0, length - len(samples))))
    return numbers.tolist(), samples.reshape(count, -1)[numbers]


def _yasa_stages(microvolts: Floats) -> list[Stage]:
    import yasa
    from sklearn.exceptions import InconsistentVersionWarning

    info = mne.create_info(["EEG"], _YASA_HZ, "eeg")
    raw = mne.io.RawArray(microvolts[None] * 1e-6, info, verbose=False)
    with warnings.catch_warnings():
        # All that its classifier holds of an old scikit-learn is the list of the stages' names.
        warnings.simplefilter("ignore", InconsistentVersionWarning)
        return [_STAGES[name] for name in yasa.SleepStaging(raw, "EEG").predict().hypno]
