"""Optional inputs, as a method of another package would declare them."""

from dataclasses import replace

import numpy as np
import pytest

from apneaflow.ahi.calibration import Calibration
from apneaflow.ahi.counting import Count
from apneaflow.extending import OptionalInputs
from apneaflow.methods.registry import find_method
from apneaflow.quality.masking import mask_faults
from apneaflow.quality.optional import with_optional
from apneaflow.quality.params import QualityParams
from apneaflow.scoring.guards import signal_findings
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.params import WindowParams
from apneaflow.shared.detections import Basis, Detections
from apneaflow.shared.prepared import Fault
from apneaflow.shared.recording import Recording
from scored_nights import prepared
from support import run_stages

BOTH = ("spo2", "beats")


def declared(needs, **optional):
    return replace(find_method("oximetry"), needs=needs, optional=OptionalInputs(**optional))


def test_the_optional_inputs_that_a_night_has_are_read():
    method = declared((("spo2",),), extra=("beats", "eeg"))
    assert method.needs == ((*BOTH, "eeg"), BOTH, ("spo2", "eeg"), ("spo2",))
    assert replace(method).needs == method.needs


@pytest.mark.parametrize(
    ("needs", "optional", "why"),
    [
        ((BOTH,), {"extra": ("beats",)}, "calls beats optional, but each"),
        ((("spo2",),), {"extra": ("beats",), "by_night": ("beats",)}, "twice"),
        ((("spo2",), ("beats",)), {"extra": BOTH}, "must hold a required input"),
    ],
)
def test_a_declaration_that_contradicts_itself_is_refused(needs, optional, why):
    with pytest.raises(ValueError, match=why):
        declared(needs, **optional)


@pytest.mark.parametrize(
    ("optional", "beats_lost_until_s", "usable_s"),
    [
        (None, 300, 500),
        (OptionalInputs(one_of=BOTH), 300, 900),
        (OptionalInputs(extra=("beats",)), 300, 700),
        (OptionalInputs(by_night=("beats",)), 300, 500),
        (OptionalInputs(by_night=("beats",)), 800, 700),
    ],
)
def test_each_kind_leaves_its_own_time_usable(optional, beats_lost_until_s, usable_s):
    faults = [Fault("beats", "dropout", 0, beats_lost_until_s), Fault("spo2", "dropout", 200, 500)]
    assert replace(prepared(1000, faults, BOTH), optional=optional).usable.sum() == usable_s


def test_a_pacemaker_that_takes_over_for_an_hour_is_masked_where_beats_are_optional():
    intervals = 1 + 0.04 * np.sin(np.arange(4 * 3600) / 5)
    intervals[3600:7200] = 1
    beats_s = intervals.cumsum()
    night = mask_faults(Recording("n", beats_s[-1], beats_s=beats_s), ["beats"], QualityParams())
    assert night.usable.all()
    night = with_optional(night, OptionalInputs(one_of=BOTH))
    assert not night.usable[3700:7100].any()
    assert night.usable[:3500].all() and night.usable[7300:].all()
    assert "rigid_rhythm_bridged" in [finding.code for finding in signal_findings(night)]


def test_where_desaturations_cannot_be_counted_apnea_minutes_are_and_the_interval_widens():
    calibration = Calibration("falls", "indirect", 0.9, 50, 0.5, (0, 1), (0.5, 0), 1.6)
    windows = cut_windows(np.ones(7200, bool), WindowParams())
    apnea = np.repeat([0.0, 0.5], 60)

    def estimate(falls):
        basis = Basis(windows, desaturations=np.repeat([0, falls], 60))
        found = Detections(probabilities=np.c_[1 - apnea, apnea], basis=basis)
        return calibration.estimate(Count(found))

    seen, bridged = estimate(1.2), estimate(np.nan)
    assert bridged.ahi == pytest.approx(seen.ahi) == 18
    assert bridged.interval[0] < seen.interval[0] and bridged.interval[1] > seen.interval[1] + 5


def test_breathing_is_also_measured_without_each_of_its_signals(tmp_path):
    shared = {"simulation": {"people": 3, "hours": 1.1}}
    metrics = run_stages(tmp_path, "breathing", shared=shared, model={"learn": True}).metrics
    without = metrics["without"]
    assert [*without] == ["airflow", "effort", "spo2"]
    assert without["spo2"]["events"]["recall"] < metrics["events"]["recall"]
    assert "ahi" in without["effort"] and "ahi" not in without["spo2"]
