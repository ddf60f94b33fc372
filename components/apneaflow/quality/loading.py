"""From a cohort's row to a night whose quality is assessed."""

from typing import get_args

from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import read_night
from apneaflow.quality.assess import assess
from apneaflow.quality.inputs import choose_inputs, inputs_present, roles_to_load
from apneaflow.quality.params import QualityParams
from apneaflow.shared.cohort import Night
from apneaflow.shared.prepared import Needs, Prepared
from apneaflow.shared.recording import Role


def load_night(
    night: Night,
    needs: Needs | None,
    *,
    per_role: int,
    options: ReadOptions,
    quality: QualityParams,
) -> Prepared:
    """Only the channels that `needs` asks for are read; without it, one of every role."""
    has_beats = night.beats is not None
    roles = roles_to_load(needs, has_beats=has_beats) if needs else get_args(Role)
    recording = read_night(night, roles=roles, per_role=per_role, options=options)
    # Where nothing fits, asking for the first choice gives the error that names what is absent.
    if needs:
        return assess(recording, choose_inputs(needs, recording) or needs[0], quality)
    return assess(recording, inputs_present(recording) or ("beats",), quality)
