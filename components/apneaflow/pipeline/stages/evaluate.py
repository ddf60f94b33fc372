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
    write_csv(context.reports / "predictions.csv", *windows_table(predictions))
    write_csv(context.reports / "nights.csv", *nights_table(predictions))
    write_csv(context.reports / "roc.csv", *roc)
    write_csv(context.reports / "calibration.csv", *calibration)
    write_json(context.reports / "metrics.json", metrics)
    return Done(f"{metrics['windows']:,} held-out windows of {metrics['people']} people")
