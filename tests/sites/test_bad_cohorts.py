"""Cohorts on which `assess`, `calibrate` and `drift` once reassured."""

import pandas as pd
import pytest

import apneaflow
from apneaflow.acquire.simulation.cohort import write_simulated_edf
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.shared.errors import RefusedError
from support import command

# The simulator's nights go round: healthy, mild, moderate, severe.
HEALTHY, SEVERE = (0, 4, 8, 12), (3, 7, 11)


@pytest.fixture(scope="module")
def listing(tmp_path_factory):
    """Lists the nights of these numbers, with the AHIs that `score` gives them."""
    folder = tmp_path_factory.mktemp("site")

    def night(number, inputs):
        if not (path := folder / f"{'-'.join(inputs)}-{number}.edf").exists():
            params = SimulationParams(hours=1.2, seed=3)
            write_simulated_edf(path, simulate_night(number, inputs=inputs, params=params))
        return path

    def rows(numbers, inputs=("spo2",), **cells):
        paths = [night(number, inputs) for number in numbers]
        ahis = cells.pop("ahi", None) or [apneaflow.score(path).ahi or 20 for path in paths]
        return pd.DataFrame({"signals": paths, "ahi": ahis, **cells})

    def write(*parts):
        table = pd.concat(parts, ignore_index=True)
        table["recording"] = [f"n{index}" for index in table.index]
        table["subject"] = table.get("subject", table.recording)
        table.to_csv(folder / "cohort.csv", index=False)
        return folder / "cohort.csv"

    write.rows, write.night = rows, night
    return write


def test_two_files_are_not_twelve_subjects(listing, tmp_path):
    cohort = listing(listing.rows([0, 3] * 6))
    with pytest.raises(RefusedError, match="duplicates another subject's signal"):
        apneaflow.assess(cohort)
    with pytest.raises(RefusedError, match="duplicates another subject's signal"):
        apneaflow.calibrate(cohort, model="oximetry", out=tmp_path / "adapted")
    ended = command(
        "apneaflow", "drift", cohort, "--model=oximetry", "--jobs=1", cwd=tmp_path, status=1
    )
    assert "failed validation" in ended.stderr and not (tmp_path / "adapted").exists()


def test_one_subjects_night_counts_once(listing):
    found = apneaflow.assess(listing(listing.rows([3] * 10, subject="one")))
    assert (found.verdict, len(found.nights)) == ("cannot tell", 1)
    assert sum("is excluded: duplicates" in line for line in found.warnings) == 9


def test_nights_without_an_ahi_count_against_the_verdict(listing):
    good = listing.rows(range(12))
    assert apneaflow.assess(listing(good)).reason.startswith("Passed, on 12 new subjects")
    found = apneaflow.assess(listing(good, listing.rows(range(20, 28), ("airflow",))))
    assert (found.verdict, found.model) == ("does not hold", "breathing")
    assert "no AHI" in found.nights[-1]["reason"]


def test_each_model_answers_for_its_own_nights(listing):
    missed = listing.rows([21, 22, 25, 26], ("airflow", "spo2"), ahi=[60, 70, 62, 72])
    found = apneaflow.assess(listing(listing.rows(range(12)), missed))
    assert (found.verdict, found.model) == ("does not hold", "breathing")
    verdicts = {own["model"]: (own["verdict"], own["nights"]) for own in found.by_model}
    assert verdicts == {"oximetry": ("holds", 12), "breathing": ("does not hold", 4)}
    assert "AHI interval" not in [check["name"] for check in found.checks]


@pytest.mark.parametrize(("ahi", "cause"), [(0, "placeholder"), (250, "over 200")])
def test_ahis_that_cannot_be_true_adapt_nothing(listing, tmp_path, ahi, cause):
    cohort = listing(listing.rows(SEVERE, ahi=[ahi] * 3))
    with pytest.raises(RefusedError, match=cause):
        apneaflow.calibrate(cohort, model="oximetry", out=tmp_path / "adapted")


def test_a_model_adapted_on_the_healthy_does_not_clear_a_severe_night(listing, tmp_path):
    cohort = listing(listing.rows((*HEALTHY, 1, 5), ahi=[0] * 6))
    apneaflow.calibrate(cohort, model="oximetry", out=(adapted := tmp_path / "adapted"))
    severe, healthy = (apneaflow.score(listing.night(n, ("spo2",)), model=adapted) for n in (3, 0))
    assert severe.screening != "unlikely" and severe.ahi > 5
    assert "beyond_adaptation" in [each.code for each in severe.notices]
    assert "beyond_adaptation" not in [each.code for each in healthy.notices]


def test_a_cohorts_stages_are_counted(mirror):
    nights = apneaflow.assess(mirror / "cohorts" / "polygraphy" / "cohort.csv").nights
    (night,) = (each for each in nights if each["recording"] == "AP03")
    assert night["time_basis"] == "sleep" and night["ahi"] < 5
