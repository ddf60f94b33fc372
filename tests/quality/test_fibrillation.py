import numpy as np
import pandas as pd
import pytest

from apneaflow.quality.masking import mask_faults
from apneaflow.quality.params import QualityParams, stored_quality
from apneaflow.shared.recording import Recording
from quality.made_up import apneic_beats, assess_beats, spans, white

pytestmark = pytest.mark.filterwarnings("error")

SINUS = np.diff(apneic_beats(1800))
FIBRILLATION = 0.65 * np.exp(0.18 * white(2000))
EPISODE = np.cumsum([*SINUS, *FIBRILLATION, *SINUS])


def test_an_episode_is_masked_and_the_rest_is_judged_without_it():
    prepared = assess_beats(EPISODE)
    start_s = SINUS.sum()
    assert spans(prepared) == [
        pytest.approx(("irregular", start_s, start_s + FIBRILLATION.sum()), abs=40)
    ]
    assert prepared.figures["beats_irregularity"] < 0.02


def test_an_episode_leaves_the_same_beats_as_a_dropout_would():
    masked = assess_beats(EPISODE)
    dropped = assess_beats(masked.recording.beats_s)
    assert [kind for kind, *_ in spans(dropped)] == ["dropout"]
    assert np.array_equal(dropped.recording.beats_s, masked.recording.beats_s)
    assert (dropped.usable != masked.usable).sum() <= 4


def test_impossible_intervals_do_not_break_up_an_episode_and_a_dropout_keeps_its_name():
    intervals = FIBRILLATION.copy()
    intervals[[200, 400, 800]] = 0.1, 4, 100
    prepared = assess_beats(np.cumsum(intervals))
    assert [kind for kind, *_ in spans(prepared)] == ["irregular", "dropout", "irregular"]
    assert prepared.figures["beats_median_heart_rate"] == pytest.approx(92, abs=2)


def _with_premature_beats(share):
    beats = np.cumsum(0.9 + 0.02 * white(3000))
    return np.diff(beats - 0.3 * (np.random.default_rng(1).random(3000) < share))


@pytest.mark.parametrize(
    "intervals",
    [
        1.05 + 0.18 * np.sin(2 * np.pi * np.arange(3000) / 4.3) + 0.03 * white(3000),
        _with_premature_beats(0.15),
        (0.9 + 0.02 * white(3000)) * np.random.default_rng(1).choice([1, 2], 3000, p=[0.8, 0.2]),
        np.round(0.45 + 0.01 * white(3000), 2),
        0.2 + np.random.default_rng(0).exponential(0.6, 3000),
    ],
    ids=["deep breathing", "premature beats", "missed beats", "fast", "noise"],
)
def test_other_uneven_beats_are_not_taken_for_it(intervals):
    assert assess_beats(np.cumsum(intervals)).figures["beats_irregular_fraction"] == 0


def test_a_manifest_without_the_parameter_keeps_the_old_masks():
    old = stored_quality(QualityParams().model_dump(exclude={"mask_fibrillation"}))
    prepared = mask_faults(Recording("night", EPISODE[-1], beats_s=EPISODE), ["beats"], old)
    assert prepared.usable.all() and prepared.figures["beats_irregularity"] > 0.1
    assert stored_quality(QualityParams().model_dump()) == QualityParams()


def test_real_fibrillation_is_masked_and_real_sinus_rhythm_is_kept(mirror):
    counted, lost = [], []
    for path in (mirror / "cohorts" / "rhythm").glob("*_beats.csv"):
        prepared = assess_beats(np.loadtxt(path, skiprows=1))
        if path.name.startswith("nsrdb"):
            assert prepared.figures["beats_irregular_fraction"] == 0, path.name
            continue
        episodes = pd.read_csv(path.with_name(path.name.replace("beats", "rhythm")))
        at = np.searchsorted(episodes.onset_s[1:], np.arange(len(prepared.usable)))
        rhythm = episodes.rhythm.to_numpy(dtype=str)[at]
        counted.append(prepared.usable[rhythm == "AFIB"])
        if np.mean(rhythm == "N") > 0.5:
            lost.append(~prepared.usable[rhythm == "N"])
    assert np.concatenate(counted).mean() < 0.1
    assert np.concatenate(lost).mean() < 0.1
