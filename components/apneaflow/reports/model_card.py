"""A model's card: its data, protocol, metrics and limits, in Markdown."""

from collections.abc import Mapping
from typing import Any

from apneaflow.reports.model_wording import PROTOCOLS, limits
from apneaflow.reports.page import render
from apneaflow.saved.manifest import Manifest
from apneaflow.shared.severity import SEVERITIES

_PHYSIONET = "on PhysioNet (Goldberger et al. 2000), labelled by its own scorers."
CREDITS = {
    "apnea-ecg": f"The Apnea-ECG Database (Penzel et al. 2000), {_PHYSIONET}",
    "slpdb": f"The MIT-BIH Polysomnographic Database (Ichimaru and Moody 1999), {_PHYSIONET}",
    "ucddb": "The St Vincent's University Hospital / University College Dublin Sleep Apnea "
    f"Database, {_PHYSIONET}",
    "hugcdn": "HuGCDN2014-OXI (Dr. Negrín University Hospital, doi:10.17632/cdxs63gdzc.1, "
    "CC BY 4.0), labelled by its own scorers. It has nobody with an AHI between 5 and 25, "
    "so it is easier than a clinic.",
    "apnea-ecg-breathing": "The nights with SpO2 of the Apnea-ECG Database (Penzel et al. 2000), "
    f"{_PHYSIONET}",
}


def model_card(
    manifest: Manifest,
    summary: str,
    metrics: Mapping[str, Any],
    *,
    credits: Mapping[str, str] = CREDITS,
    new_sites: Mapping[str, Any] | None = None,
    timed: Mapping[str, Any] | None = None,
    alarms: Mapping[str, Any] | None = None,
) -> str:
    """`new_sites` are the metrics of the same training under the protocol `cohorts`, and `timed`
    those of the same rule on a cohort with timed events. `alarms` has, by a notice's code, the
    nights that got it and how many were tried.
    """
    return render(
        "card.md",
        manifest=manifest,
        metrics=metrics,
        summary=summary,
        protocol=PROTOCOLS[metrics["protocol"]],
        parts={**metrics.get("by_cohort", {}), "all": metrics},
        severities=SEVERITIES,
        credits=credits,
        new_sites=new_sites,
        timed=timed,
        alarms=alarms,
        limits=list(limits(manifest)),
    )
