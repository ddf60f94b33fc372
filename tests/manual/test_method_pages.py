"""The commands behind the methods' figures, at a small size on simulated nights.

They run in this process, which spares each of them the import of torch.
"""

import json
import re
import shlex

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings
from typer.testing import CliRunner

from apneaflow.featurize.backbone_params import SMALL_BACKBONE
from apneaflow_flows.cli.main import app
from apneaflow_flows.prefect_server import send_remaining_records
from manual.pages import PAGES, commands
from support import edit_table, simulated_cohort

pytest.importorskip("torch")
hub = pytest.importorskip("huggingface_hub")

# What each page's nights hold, and how its training is made smaller than --quick makes it.
SMALL = {
    "breathing": (["airflow", "effort", "spo2"], []),
    "breathing-learned": (["airflow", "effort", "spo2"], []),
    "ecg-rhythm": (["beats"], ["model.steps=5", "model.trees.trees=5"]),
    "ecg-wavelet": (["ecg"], []),
    "eeg-cnn": (["eeg"], ["model.epochs=1", "model.max_windows=32"]),
    "eeg-spectrogram": (
        ["eeg"],
        ["model.epochs=1", "model.images_per_class=8", "model.side_px=32"],
    ),
    "eeg-subband": (["eeg"], ["model.nca_lambdas=2"]),
    "fusion": (["beats", "spo2"], []),
    "oximetry": (["spo2"], []),
    "ptt-spectrogram": (["ptt"], []),
}
PEOPLE = 4


def invoke(*arguments):
    result = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def at_a_small_size(line, folder, inputs, settings):
    cohorts = []

    def stand_in(named):
        own = folder / re.sub(r"\W", "-", named[1])
        if not own.exists():
            made = simulated_cohort(own, people=PEOPLE, hours=0.5, inputs=inputs, seed=len(cohorts))
            edit_table(made, lambda rows: rows.assign(split=["train", "test"] * (PEOPLE // 2)))
        cohorts.append(own)
        return f"--cohort {own.name}/cohort.csv"

    everyone = ",".join(f"sim{number:03}-1" for number in range(1, PEOPLE + 1))
    line = re.sub(r"recordings=\[.*?]", f"recordings=[{everyone}]", line)
    program, name, *arguments = shlex.split(re.sub(r"--cohort (\S+)", stand_in, line))
    assert program == "apneaflow"
    if name == "run":
        smaller = ["protocol.folds=2", "protocol.repeats=1", *settings]
        arguments += ["--quick", "--jobs=1", *(f"--set={each}" for each in smaller)]
    return name, *arguments


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.parent.name == "methods"], ids=lambda page: page.stem
)
def test_a_pages_commands_give_figures(page, tmp_path, monkeypatch, prefect_env):
    has_backbone = isinstance(hub.try_to_load_from_cache(SMALL_BACKBONE, "model.safetensors"), str)
    if page.stem == "ptt-spectrogram" and not has_backbone:
        pytest.skip(f"needs the backbone: hf download {SMALL_BACKBONE} model.safetensors")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.chdir(tmp_path)
    invoke("init", ".")
    with temporary_settings({PREFECT_API_URL: prefect_env["PREFECT_API_URL"]}):
        for line in commands(page):
            invoke(*at_a_small_size(line, tmp_path, *SMALL[page.stem]))
        send_remaining_records()
    figures = [json.loads(path.read_text()) for path in tmp_path.glob("reports/*/metrics.json")]
    assert len(figures) == sum(line.startswith("apneaflow run") for line in commands(page)) > 0
    assert all(each["method"].startswith(page.stem) and each["windows"] for each in figures)
