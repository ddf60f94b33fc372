"""Sends a simulated night of each kind to the service at an address, and checks the answers.

It needs no more than apneaflow-lite brings. A token is taken from the variable TOKEN.
"""

import os
import sys
import tempfile
from pathlib import Path

import requests

from apneaflow.acquire.simulation.cohort import write_simulated_edf
from apneaflow.acquire.simulation.night import simulate_night
from apneaflow.acquire.simulation.params import SimulationParams

KINDS = {
    "breathing": ("airflow", "effort", "spo2"),
    "fusion": ("spo2", "ecg"),
    "oximetry": ("spo2",),
    "ecg-rhythm-net": ("ecg",),
}

with tempfile.TemporaryDirectory() as folder, requests.Session() as http:
    http.trust_env = False
    if token := os.environ.get("TOKEN"):
        http.headers["Authorization"] = f"Bearer {token}"
    for model, inputs in KINDS.items():
        night = Path(folder, f"{model}.edf")
        params = SimulationParams(hours=3)
        write_simulated_edf(night, simulate_night(2, inputs=inputs, params=params))
        files = {"files": (night.name, night.read_bytes())}
        answer = http.post(f"{sys.argv[1]}/v1/score", files=files, timeout=300).json()
        assert answer.get("model") == model and answer["ahi"] is not None, str(answer)[:1000]
        print(f"{model}: AHI {answer['ahi']:.1f}")
