"""A few simulated nights, for a newcomer to try the web app on."""

from apneaflow.acquire.simulation.cohort import write_simulated_edf
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.formats.csv_out import write_csv
from apneaflow.service.store.nights import Replica, count_nights, new_id
from apneaflow.service.upload import Form
from apneaflow.shared.prepared import Input

_POLYGRAPHY: tuple[Input, ...] = ("airflow", "effort", "spo2")
_INPUTS = (*[_POLYGRAPHY] * 4, ("spo2",))
_HOURS = 6


def add_example_nights(replica: Replica) -> None:
    """Only to an empty store, so that they never mix with real nights, nor come twice."""
    with replica.store.engine.connect() as connection:
        if count_nights(connection):
            return
    for number, inputs in enumerate(_INPUTS):
        night = simulate_night(number, inputs=inputs, params=SimulationParams(hours=_HOURS))
        kind = "polygraphy" if "airflow" in inputs else "oximetry"
        night_id, name = new_id(), f"{kind}-{number + 1}"
        folder = replica.scratch(night_id) / "upload"
        write_simulated_edf(folder / "night" / f"{name}.edf", night)
        if "airflow" in inputs:
            stages = ((s.start_s, s.duration_s, s.stage) for s in night.annotations.stages or ())
            write_csv(folder / "stages" / "stages.csv", ["start_s", "duration_s", "stage"], stages)
        subject = night.name.partition("-")[0]
        replica.keep(
            night_id, folder, name=name, subject=subject, simulated=True, form=Form().model_dump()
        )
