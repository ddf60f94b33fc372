"""The features of `oximetry` and of `ecg-rhythm` in one table, and how far each can be trusted."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from apneaflow.featurize.heart.rhythm import RhythmFeatureParams, rhythm_features
from apneaflow.featurize.oxygen.oximetry import OximetryFeatureParams, oximetry_features
from apneaflow.featurize.spans import Spans, neighbour_mean
from apneaflow.shared.arrays import Floats, Mask
from apneaflow.shared.params import Params
from apneaflow.shared.prepared import Prepared
from apneaflow.shared.recording import Channel
from apneaflow.shared.windows import Features, Windows

# A signal's trust rises from 0 to 1 between these usable shares of the window.
_TRUSTED_SHARES = (0.49, 0.7)
# The rhythm's features need minutes of beats, so beside the SpO2 a snatch of them counts little.
_CONTEXT_S, _CONTEXT_SHARES = 300, (0.5, 0.9)
_NEARBY_WINDOWS = 10


class FusionFeatureParams(Params):
    spo2: OximetryFeatureParams = Field(
        default=OximetryFeatureParams(), description="The features of SpO2."
    )
    beats: RhythmFeatureParams = Field(
        default=RhythmFeatureParams(), description="The features of the heart rhythm."
    )


def fusion_features(night: Prepared, windows: Windows, params: FusionFeatureParams) -> Features:
    """The columns `spo2_*`, then `beats_*`, then `trust_*`. An absent signal's are NaN."""
    night = _with_both(night)
    by_input = {
        "spo2": oximetry_features(night, windows, params.spo2),
        "beats": rhythm_features(night, windows, params.beats),
    }
    spo2, beats = night.usable_by_input["spo2"], night.usable_by_input["beats"]
    trust = _trust(spo2, beats, windows)
    tables = [
        np.where(usable.any(), own.arrays["table"], np.nan)
        for usable, own in zip((spo2, beats), by_input.values(), strict=True)
    ]
    columns = [f"{name}_{column}" for name, own in by_input.items() for column in own.columns]
    falls = np.where(trust["trust_spo2"] > 0, by_input["spo2"].arrays["falls"], np.nan)
    table = np.column_stack([*tables, *trust.values()])
    return Features(
        {"table": table.astype(np.float32), "falls": falls.astype(np.float32)}, (*columns, *trust)
    )


def _with_both(night: Prepared) -> Prepared:
    """A signal that was not recorded becomes one that was lost throughout."""
    recording, masks = night.recording, dict(night.usable_by_input)
    never = np.zeros_like(night.usable)
    if "spo2" not in masks:
        blank = Channel("SpO2", "spo2", 1.0, "%", np.full(len(never), np.nan))
        recording, masks["spo2"] = replace(recording, channels=(blank,)), never
    if "beats" not in masks:
        recording, masks["beats"] = replace(recording, beats_s=np.zeros(0)), never
    return replace(night, recording=recording, usable_by_input=masks)


def _trust(spo2: Mask, beats: Mask, windows: Windows) -> dict[str, Floats]:
    """Of each signal, of both together, and the share of the beats where one must do alone."""

    def share(usable: Mask, width_s: float) -> Floats:
        spans = Spans(windows.start_s + windows.duration_s / 2, 1, usable)
        return spans.known_share(min(width_s, len(usable)))

    shares = [share(usable, windows.duration_s) for usable in (spo2, beats)]
    of_spo2, of_beats = (np.interp(own, _TRUSTED_SHARES, (0, 1)) for own in shares)
    context = np.interp(share(beats, max(_CONTEXT_S, windows.duration_s)), _CONTEXT_SHARES, (0, 1))
    # A window that has neither is predicted from the signal that its neighbours have.
    near_spo2, near_beats = (0.01 * neighbour_mean(own, _NEARBY_WINDOWS) for own in shares)
    for_beats = (of_beats + near_beats) * (1 - of_spo2)
    return {
        "trust_spo2": of_spo2,
        "trust_beats": of_beats,
        "trust_both": of_spo2 * of_beats * context,
        "trust_beats_alone": for_beats / np.maximum(for_beats + of_spo2 + near_spo2, 1e-9),
    }
