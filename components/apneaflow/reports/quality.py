"""The data-quality page of a cohort."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from apneaflow.reports.page import render
from apneaflow.shared.arrays import runs
from apneaflow.shared.prepared import FaultKind, Input
from apneaflow.validate.validation import NightSummary, Validation

_TIMELINE_CELLS = 600


def quality_page(title: str, validation: Validation, row_problems: Sequence[str] = ()) -> str:
    longest_s = max([1.0, *(night.duration_s for night in validation.nights)])
    return render(
        "quality.html",
        title=title,
        validation=validation,
        row_problems=row_problems,
        kinds=get_args(FaultKind),
        cells=_TIMELINE_CELLS,
        longest_s=longest_s,
        timeline=lambda night, name: _timeline(night, name, longest_s / _TIMELINE_CELLS),
    )


def _timeline(night: NightSummary, name: Input, cell_s: float) -> dict[FaultKind, str]:
    """An SVG path for each kind of fault. The shortest fault still fills a cell."""
    cells: dict[FaultKind, np.ndarray] = {}
    for fault in night.faults:
        if fault.input == name:
            touched = cells.setdefault(fault.kind, np.zeros(_TIMELINE_CELLS + 1, dtype=bool))
            touched[int(fault.start_s / cell_s) : int(np.ceil(fault.end_s / cell_s))] = True
    return {
        kind: "".join(f"M{start} 0H{end}V1H{start}z" for start, end in runs(touched))
        for kind, touched in cells.items()
    }
