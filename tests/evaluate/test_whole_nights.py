import pandas as pd
import pytest

from support import run_stages


def test_a_nights_severity_is_the_mean_of_its_windows(tmp_path):
    own = {"windows": {"target": "severity"}, "protocol": {"folds": 2}}
    outcome = run_stages(
        tmp_path, "oximetry", shared={"simulation": {"people": 8, "hours": 1}}, **own
    )
    nights = pd.read_csv(outcome.context.reports / "nights.csv").set_index("recording").sort_index()
    windows = outcome.predictions.query("masked == 0").groupby("recording")
    columns = [f"probability_{name}" for name in outcome.metrics["classes"]]
    means = windows[columns].mean()
    assert nights[columns].to_numpy() == pytest.approx(means.to_numpy(), abs=1e-6)
    assert [*nights.predicted] == [*means.idxmax(axis=1).str.removeprefix("probability_")]
    assert [*nights.label] == [*windows.label.first()]
    assert outcome.metrics["by_night"]["accuracy"] == (nights.label == nights.predicted).mean()
