"""An experiment's metrics, for the terminal."""

from pathlib import Path
from typing import Any

from apneaflow.reports.wording import (
    FURTHER_METRICS,
    METRIC_NAMES,
    TOO_SMALL,
    audit_counts,
    cautions,
    event_line,
    figure,
    figure_with_interval,
)
from apneaflow.shared.errors import counted
from apneaflow.shared.files import read_json
from apneaflow.shared.workspace import Workspace
from apneaflow_flows.cli.output import short_path


def result_of(workspace: Workspace, experiment: str) -> dict[str, Any]:
    reports = workspace.reports(experiment)
    return {
        "name": experiment,
        "metrics": read_json(reports / "metrics.json"),
        "report": str(reports / "report.html"),
        "model": str(workspace.model(experiment)),
    }


def describe(result: dict[str, Any]) -> str:
    metrics = result["metrics"]
    lines = [
        f"{result['name']}: {metrics['method']} on {', '.join(metrics['cohorts'])}, "
        f"protocol {metrics['protocol']}",
        f"{metrics['windows']:,} held-out windows, {counted(metrics['nights'], 'night')}, "
        f"{counted(metrics['people'], 'subject')}; "
        f"{metrics['confidence']:.0%} intervals over subjects",
        *(_row(name, figure_with_interval(metrics, key)) for key, name in METRIC_NAMES.items()),
    ]
    for cohort, own in metrics.get("by_cohort", {}).items():
        accuracy, auc = (figure_with_interval(own, key) for key in ("accuracy", "auc"))
        lines.append(_row(cohort, f"accuracy {accuracy}, AUC {auc}"))
    for key, name in FURTHER_METRICS.items():
        if metrics.get(key):
            lines.append(_row(name, f"accuracy {figure_with_interval(metrics[key], 'accuracy')}"))
    if events := metrics.get("events"):
        lines.append(_row("By event", event_line(events)))
        if chance := events.get("chance"):
            lines.append(_row("By chance", f"F1 {figure(chance['f1'])}, with the events moved"))
    if ahi := metrics.get("ahi"):
        kind = "interval" if ahi.get("interval_level") else "range"
        text = (
            f"mean error {ahi['mean_absolute_error']:.1f}/h; the {kind} covers "
            f"{ahi['interval_coverage']:.0%} of {counted(ahi['nights'], 'night')}, "
            f"median width {ahi['median_interval_width']:.0f}/h"
        )
        lines.append(_row("AHI", text))
    lines += map(_subgroup, metrics.get("subgroups", ()))
    if audit := metrics.get("label_audit"):
        lines += _audit(audit)
    lines += [*cautions(metrics), *metrics["notes"]]
    lines += [_row(key.capitalize(), short_path(Path(result[key]))) for key in ("report", "model")]
    return "\n  ".join(lines)


def _subgroup(own: dict[str, Any]) -> str:
    text = TOO_SMALL
    if not own["too_small"]:
        accuracy, auc = (figure_with_interval(own, key) for key in ("accuracy", "auc"))
        text = f"accuracy {accuracy}, AUC {auc}"
    if "ahi" in own:
        text += f", AHI error {figure_with_interval(own['ahi'], 'mean_absolute_error')}"
    subjects = counted(own["people"], "subject")
    return _row(f"By {own['column']}", f"{own['group']} ({subjects}): {text}")


def _audit(audit: dict[str, Any]) -> list[str]:
    named: dict[str, list[str]] = {}
    for finding in audit["findings"]:
        named.setdefault(finding["kind"], []).append(finding["recording"])
    rows = [_row("", f"{kind}: {', '.join(nights)}") for kind, nights in named.items()]
    return [_row("Label audit", audit_counts(audit)), *rows]


def _row(name: str, text: str) -> str:
    return f"{name:<15} {text}"
