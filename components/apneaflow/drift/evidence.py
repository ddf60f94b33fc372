"""What a check for drift found, its Evidently report, and the workspace that keeps the reports."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from apneaflow.drift.comparison import Comparison, compare_populations, named, thresholds, title
from apneaflow.drift.params import DriftParams
from apneaflow.drift.profiles import Population
from apneaflow.shared.files import write_text

# A column for the panel: Evidently draws its own count as a new line whenever a threshold changes.
_DRIFTED = "figures that drifted"


@dataclass(frozen=True)
class Evidence:
    snapshot: Any  # Evidently's
    followed: Sequence[str]  # the columns whose medians it holds


def run_report(
    reference: Population, current: Population, params: DriftParams, about: dict[str, str]
) -> tuple[Comparison, Evidence]:
    """It holds the named statistics, and the strongest of the family, which stands for it."""
    from evidently import Report
    from evidently.metrics import MaxValue, MedianValue, RowCount
    from evidently.presets import DataDriftPreset

    limits = thresholds(reference, current, params)
    shifts = compare_populations(reference, current, params).shifts
    chosen = [s for s in shifts if s.named] + [s for s in shifts if not s.named][:1]
    tested = [shift.figure for shift in chosen]
    followed = [name for name in reference if name in current and named(name)]
    metrics = [RowCount(tests=[]), *(MedianValue(column=_column(n), tests=[]) for n in followed)]
    metrics.append(MaxValue(column=_DRIFTED, tests=[]))
    if tested:
        drift = DataDriftPreset(
            columns=[_column(name) for name in tested],
            method="ks",  # Evidently's Mann-Whitney test looks in one direction only
            per_column_threshold={_column(name): limits[name] for name in tested},
            drift_share=round(0.9 / len(tested), 3),  # one statistic is enough
        )
        metrics.insert(0, drift)
    columns = [*dict.fromkeys([*followed, *tested])]
    with warnings.catch_warnings(action="ignore"):  # of histograms of constant statistics
        snapshot = Report(metrics, include_tests=True).run(
            _dataset(current, columns, sum(shift.drifted for shift in chosen)),
            _dataset(reference, columns, 0),
            metadata=about,
        )
    p_values = {
        metric["config"]["column"]: float(metric["value"])
        for metric in snapshot.dict()["metrics"]
        if metric["config"]["type"].endswith(":ValueDrift")
    }
    reported = {name: p_values[_column(name)] for name in tested}
    comparison = compare_populations(reference, current, params, reported)
    return comparison, Evidence(snapshot, [_column(name) for name in followed])


def _column(statistic: str) -> str:
    """Its name in Evidently, where stored snapshots and panels go on spelling it this way."""
    return title(statistic).replace("per hour", "an hour")


def _dataset(subjects: Population, statistics: Sequence[str], drifted: int) -> Any:
    """Each column is sorted by itself, so no row is a subject."""
    import pandas as pd
    from evidently import DataDefinition, Dataset

    table = pd.DataFrame(
        {_column(name): pd.Series(subjects[name], dtype=float) for name in statistics}
    )
    table[_DRIFTED] = drifted
    return Dataset.from_pandas(table, DataDefinition(numerical_columns=[*table.columns]))


@dataclass(frozen=True)
class History:
    """What `evidently ui --workspace` opens. Beside the projects, it keeps each check's page."""

    folder: Path

    def page_of(self, check: str) -> Path | None:
        return max(self.folder.glob(f"pages/*-{check}.html"), default=None)

    def add(self, evidence: Evidence, check: str, project: str, name: str) -> Path:
        """`check` is a digest of what was compared. Returns the report's page."""
        from evidently.ui.workspace import Workspace

        snapshot = evidence.snapshot
        self.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(self.folder / ".lock"):
            workspace = Workspace.create(str(self.folder))
            found = workspace.search_project(project)
            own = found[0] if found else workspace.create_project(project, "Drift of new nights")
            _add_panels(own.dashboard, evidence.followed)
            workspace.add_run(own.id, snapshot, name=name)
        page = self.folder / "pages" / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}-{check}.html"
        write_text(page, snapshot.get_html_str(as_iframe=False))
        return page


def _add_panels(dashboard: Any, columns: Sequence[str]) -> None:
    """Those that it lacks; a user's own stay."""
    from evidently.sdk.models import PanelMetric
    from evidently.sdk.panels import line_plot_panel

    # Panels are found by their titles, so a new title would add a second one to a stored dashboard.
    shown = {
        "Figures that drifted": ("MaxValue", {"column": _DRIFTED}, "figures"),
        "New people": ("RowCount", {}, "people"),
        **{column: ("MedianValue", {"column": column}, "median") for column in columns},
    }
    present = {panel.title for panel in dashboard.model().panels}
    for name, (metric, labels, legend) in shown.items():
        if name not in present:
            values = [PanelMetric(legend=legend, metric=metric, metric_labels=labels)]
            dashboard.add_panel(line_plot_panel(name, values, size="half"), tab="Over time")


@dataclass(frozen=True)
class DriftFinding:
    cohort: str
    model: str
    simulated: bool
    nights: int  # that were compared
    nights_trained_on: int  # and so excluded
    nights_known: int  # excluded too: in the model's cohort, but held out or invalid
    unread: dict[str, str]  # why, by recording
    comparison: Comparison
    reference: Population
    current: Population
    evidence: Evidence | None  # None without new nights
    check: str  # a digest of all that was compared

    def to_dict(self) -> dict[str, Any]:
        """As `apneaflow drift --json` prints it: without any subject's values."""
        hidden = ("comparison", "reference", "current", "evidence", "check")
        return {k: v for k, v in vars(self).items() if k not in hidden} | asdict(self.comparison)
