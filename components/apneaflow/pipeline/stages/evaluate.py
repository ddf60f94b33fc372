"""Measure the held-out predictions."""

from collections.abc import Mapping

from apneaflow.evaluate.breakdown import audit_summary, subgroup_summary, with_breakdown
from apneaflow.evaluate.label_audit import audit_labels, leaning_notes
from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.subgroups import Subgroup, has_column, subgroups
from apneaflow.evaluate.summary import summarize, summary_without
from apneaflow.evaluate.tables import curve_tables, nights_table, windows_table
from apneaflow.featurize.store import WITHOUT
from apneaflow.formats.csv_out import write_csv
from apneaflow.pipeline.context import Context, Done
from apneaflow.pipeline.listing import further_columns, local_cohort_file, read_listing
from apneaflow.shared.errors import counted
from apneaflow.shared.files import write_json


def run(context: Context) -> Done:
    predictions = Predictions.load(context.work / "heldout")
    params, trials = context.experiment.shared.evaluate, predictions.setting.trials
    groups, notes = chosen_subgroups(context, {(t.cohort, t.recording): t.person for t in trials})
    audit, metrics = audit_labels(predictions), summarize(predictions, params)
    metrics["subgroups"] = [subgroup_summary(predictions, group, params) for group in groups]
    metrics["label_audit"] = audit_summary(audit)
    metrics["notes"] += [*notes, *proposal_notes(context)]
    if optional := context.experiment.method.optional:
        folders = {name: context.work / "heldout" / WITHOUT.format(name) for name in optional.names}
        metrics["without"] = {
            name: summary_without(Predictions.load(folder), params)
            for name, folder in folders.items()
            if folder.is_dir()
        }
    roc, calibration = curve_tables(predictions)
    write_csv(context.reports / "predictions.csv", *windows_table(predictions))
    write_csv(
        context.reports / "nights.csv", *with_breakdown(nights_table(predictions), audit, groups)
    )
    write_csv(context.reports / "roc.csv", *roc)
    write_csv(context.reports / "calibration.csv", *calibration)
    write_json(context.reports / "metrics.json", metrics)
    summary = f"{metrics['windows']:,} held-out windows of {counted(metrics['people'], 'subject')}"
    return Done(summary, [*map(str, audit.findings)])


def proposal_notes(context: Context) -> list[str]:
    """Only a user's own cohort can hold corrections of a model's scoring."""
    cohorts = context.experiment.own.cohorts
    if not any(local_cohort_file(context.workspace, source) for source in cohorts):
        return []
    return leaning_notes(further_columns(context), len(read_listing(context).nights))


def chosen_subgroups(
    context: Context, subject_of: Mapping[tuple[str, str], str]
) -> tuple[list[Subgroup[tuple[str, str]]], list[str]]:
    """With notes on what could not be split.

    All experiments share `evaluate.by`, and nobody can add a column to a fetched cohort. So a
    missing column is an error only where one of the cohorts is the user's own.
    """
    by, cohorts = context.experiment.shared.evaluate.by, context.experiment.own.cohorts
    if not by:
        return [], []
    columns = further_columns(context)
    is_own = any(local_cohort_file(context.workspace, source) for source in cohorts)
    absent = [name for name in by if not is_own and not has_column(columns, name)]
    offered = f" It has {', '.join(columns)}." if columns else ""
    notes = [f"No results by '{name}': the cohort has no such column.{offered}" for name in absent]
    return subgroups(columns, [name for name in by if name not in absent], subject_of), notes
