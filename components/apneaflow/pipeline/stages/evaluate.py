"""Measure the held-out predictions."""

from apneaflow.evaluate.predictions import Predictions
from apneaflow.evaluate.summary import summarize
from apneaflow.evaluate.tables import curve_tables, nights_table, windows_table
from apneaflow.formats.csv_out import write_csv
from apneaflow.pipeline.context import Context, Done
from apneaflow.shared.files import write_json


def run(context: Context) -> Done:
    predictions = Predictions.load(context.work / "heldout")
    metrics = summarize(predictions, context.experiment.shared.evaluate)
    roc, calibration = curve_tables(predictions)
    tables = {
        "predictions": windows_table(predictions),
        "nights": nights_table(predictions),
        "roc": roc,
        "calibration": calibration,
    }
    for name, table in tables.items():
        write_csv(context.reports / f"{name}.csv", *table)
    write_json(context.reports / "metrics.json", metrics)
    return Done(f"{metrics['windows']:,} held-out windows of {metrics['people']} people")
