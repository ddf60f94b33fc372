import numpy as np
import pytest

from apneaflow.quality import masking
from apneaflow.quality.ecg import ExaminedEcgs
from apneaflow.shared.recording import Recording
from quality.made_up import PARAMS, apneic_beats, channel, ecg, white


@pytest.mark.parametrize("inputs", [["beats"], ["ecg"], ["ecg", "beats"]])
def test_a_stored_examination_gives_the_same_night(inputs, tmp_path, monkeypatch):
    first, second = (ecg(apneic_beats(600), 600, 100) for _ in range(2))
    first[5_000:9_000], first[20_000:24_000], second[40_000:46_000] = np.nan, 0, white(6_000)
    recording = Recording("night", 600, (channel("ecg", first, 100), channel("ecg", second, 100)))
    examined = ExaminedEcgs()
    fresh = masking.mask_faults(recording, inputs, PARAMS, examined)
    examined.save(tmp_path)

    monkeypatch.delattr(masking, "examine_ecg")
    again = masking.mask_faults(recording, inputs, PARAMS, ExaminedEcgs.load(tmp_path))
    assert {fault.kind for fault in again.faults} >= {"dropout", "flat"}
    assert again.usable[43_000 // 100] == ("ecg" not in inputs)
    assert (again.faults, again.figures) == (fresh.faults, fresh.figures)
    np.testing.assert_array_equal(again.recording.beats_s, fresh.recording.beats_s, strict=True)
    for one, other in zip(again.recording.channels, fresh.recording.channels, strict=True):
        np.testing.assert_array_equal(one.samples, other.samples, strict=True)
