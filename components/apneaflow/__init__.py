"""Train, evaluate and release sleep-apnea models, and score a night.

The names here, and those of `apneaflow.extending`, are the public interface; every other module is
private. Each name is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from apneaflow.telemetry import turn_telemetry_off

turn_telemetry_off()

if TYPE_CHECKING:
    from apneaflow.formats.cohort_file import read_cohort as read_cohort
    from apneaflow.formats.options import ReadOptions as ReadOptions
    from apneaflow.formats.reading import read_recording as read_recording
    from apneaflow.scoring.preparing import PreparedNight as PreparedNight
    from apneaflow.scoring.public import load_model as load_model
    from apneaflow.scoring.public import prepare as prepare
    from apneaflow.scoring.public import score as score
    from apneaflow.scoring.saved_model import Model as Model
    from apneaflow.scoring.summarizing import summarize as summarize
    from apneaflow.shared.annotations import Span as Span
    from apneaflow.shared.cohort import Cohort as Cohort
    from apneaflow.shared.detections import DetectedEvent as DetectedEvent
    from apneaflow.shared.detections import Detections as Detections
    from apneaflow.shared.errors import InputError as InputError
    from apneaflow.shared.night_score import NightScore as NightScore
    from apneaflow.shared.recording import Recording as Recording
    from apneaflow.sites.adapting import Calibrated as Calibrated
    from apneaflow.sites.adapting import calibrate as calibrate
    from apneaflow.sites.assessing import Assessment as Assessment
    from apneaflow.sites.assessing import assess as assess

_HOMES = {
    "Assessment": "sites.assessing",
    "Calibrated": "sites.adapting",
    "Cohort": "shared.cohort",
    "DetectedEvent": "shared.detections",
    "Detections": "shared.detections",
    "InputError": "shared.errors",
    "Model": "scoring.saved_model",
    "NightScore": "shared.night_score",
    "PreparedNight": "scoring.preparing",
    "ReadOptions": "formats.options",
    "Recording": "shared.recording",
    "Span": "shared.annotations",
    "assess": "sites.assessing",
    "calibrate": "sites.adapting",
    "load_model": "scoring.public",
    "prepare": "scoring.public",
    "read_cohort": "formats.cohort_file",
    "read_recording": "formats.reading",
    "score": "scoring.public",
    "summarize": "scoring.summarizing",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'apneaflow' has no attribute '{name}'")
    return getattr(importlib.import_module(f"apneaflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
