"""Measure an existing model on a site's own cohort."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from apneaflow.evaluate.breakdown import audit_summary, subgroup_summary, with_breakdown
from apneaflow.evaluate.label_audit import Audit, audit_labels, leaning_notes
from apneaflow.evaluate.params import EvaluateParams, ProtocolParams
from apneaflow.evaluate.predictions import EvaluatedNight, Predictions, Rows, Setting
from apneaflow.evaluate.subgroups import has_column, subgroups
from apneaflow.evaluate.summary import figures_of
from apneaflow.formats.csv_out import write_csv
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath
from apneaflow.reports.site import assessment_page
from apneaflow.reports.wording import QUICK, SIMULATED
from apneaflow.saved.manifest import Manifest
from apneaflow.scoring.saved_model import Model, SavedModel, open_once
from apneaflow.shared.cohort import Cohort
from apneaflow.shared.errors import InputError, suggest
from apneaflow.shared.files import write_text
from apneaflow.sites.nights import SiteNight, score_site
from apneaflow.sites.opening import opened_site, saved_model
from apneaflow.sites.verdict import SiteVerdict, judge_site, over_models
from apneaflow.validate.validation import further_of

_NO_AHI = "It has too little SpO2 for hypopneas, and so no AHI."


@dataclass(frozen=True, kw_only=True)
class Assessment:
    cohort: str
    model: str  # one that does not hold, or else that which scored most nights
    verdict: SiteVerdict
    reason: str
    checks: list[dict[str, str]]
    by_model: list[dict[str, Any]]  # each model's verdict on the nights that it scored
    people: int
    people_trained_on: list[str]
    people_adapted_on: list[str]
    metrics: dict[str, Any] | None  # of that model, on the new subjects
    metrics_of_seen: dict[str, Any] | None
    nights: list[dict[str, Any]]
    simulated: bool
    warnings: list[str]
    report: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """As `apneaflow assess --json` prints it."""
        return asdict(self)


def assess(
    cohort: Cohort | FilePath,
    *,
    model: Model | FilePath | None = None,
    by: Sequence[str] = (),
    options: ReadOptions | None = None,
    out: FilePath | None = None,
    jobs: int | None = 1,
) -> Assessment:
    """Measure a model on a cohort with AHIs, labels or both.

    Without `model`, each night gets the shipped one that `score` would take. `by` names columns
    that also split the metrics. With `out`, the report is written to that folder.
    """
    chosen = saved_model(model) if model is not None else None
    if out is not None and Path(out).exists() and not Path(out).is_dir():
        raise InputError(f"--out {out} is a file, not a folder.")
    with opened_site(cohort, chosen, options) as site:
        listed, params = (
            site.cohort,
            EvaluateParams.model_validate({**dict(site.params.evaluate), "by": by}),
        )
        _require_columns(listed, params.by)
        nights, notes = score_site(site, chosen, jobs)
    if not any(each.night.ahi is not None or _is_labelled(each) for each in nights):
        causes = [*notes, *(each.label_error or each.score.reason for each in nights)]
        cause = next(filter(None, causes), "Fill in the cohort's 'ahi' or 'events' column.")
        raise InputError(f"No night of {listed.name} has an AHI or labels to compare with. {cause}")
    groups_by_model = _by_model(nights)
    new_by_model = {
        m: [each for each in own if not each.seen] for m, own in groups_by_model.items()
    }
    measured = {
        m: _metrics(_predictions(own, m.manifest), params) for m, own in new_by_model.items()
    }
    judged = {
        m.name: judge_site(own, measured[m] or {}, m.manifest) for m, own in new_by_model.items()
    }
    name, judgement = over_models(judged, {m.name: len(own) for m, own in groups_by_model.items()})
    main = next(each for each in groups_by_model if each.name == name)
    new, seen = new_by_model[main], [each for each in nights if each.seen]
    predictions, columns = _predictions(new, main.manifest), further_of(listed)
    person_of = {(listed.name, each.night.recording): each.night.person for each in new}
    groups = subgroups(columns, params.by, person_of) if new else []
    metrics, audit = measured[main], _audit(new, main.manifest)
    if metrics:
        metrics["subgroups"] = [subgroup_summary(predictions, each, params) for each in groups]
        metrics |= {"label_audit": audit_summary(audit)} if audit.nights else {}
    found = Assessment(
        cohort=listed.name,
        model=main.name,
        verdict=judgement.verdict,
        reason=judgement.reason,
        checks=[asdict(check) for check in judgement.checks],
        by_model=[
            {"model": m.name, "nights": len(own), **asdict(judged[m.name]), "metrics": measured[m]}
            for m, own in groups_by_model.items()
        ],
        people=len({each.night.person for each in nights}),
        people_trained_on=sorted({n.night.subject for n in seen if n.seen == "trained on"}),
        people_adapted_on=sorted({n.night.subject for n in seen if n.seen == "adapted on"}),
        metrics=metrics,
        metrics_of_seen=_metrics(_predictions(seen, main.manifest), params),
        nights=[_night_entry(each) for each in nights],
        simulated=any(each.night.simulated or each.score.simulated for each in nights),
        warnings=[
            *listed.warnings,
            *notes,
            *leaning_notes(columns, len(nights)),
            *_warnings(nights, main.name),
            *map(str, audit.findings),
        ],
    )
    if out is None:
        return found
    page = Path(out).absolute() / f"{listed.name}-assessment.html"
    table, header = page.with_suffix(".csv"), [*found.nights[0]][:-1]  # less the warnings
    lines = [[listed.name, *(entry[name] for name in header)] for entry in found.nights]
    unjudged = [
        (listed.name, n.night.recording) for n in nights if n not in new or not _is_labelled(n)
    ]
    audit = replace(audit, unjudged=(*audit.unjudged, *unjudged))
    header, lines = with_breakdown((["cohort", *header], lines), audit, groups)
    write_csv(table, header, [line + [""] * (len(header) - len(line)) for line in lines])
    is_range = not (main.manifest.ahi and main.manifest.ahi.coverage)
    write_text(page, assessment_page(found.to_dict(), predictions, table.name, is_range=is_range))
    return replace(found, report=str(page))


def _by_model(nights: Sequence[SiteNight]) -> dict[SavedModel, list[SiteNight]]:
    """A night that no model could read counts against that which scored most."""
    used = Counter(each.model for each in nights if each.model)
    most = used.most_common(1)[0][0]
    return {open_once(m): [n for n in nights if (n.model or most) == m] for m in used}


def _require_columns(cohort: Cohort, by: Sequence[str]) -> None:
    for name in by:
        if not has_column(cohort.columns, name):
            advice = suggest(name, cohort.columns) if cohort.columns else "It has none."
            raise InputError(f"--by: the cohort has no further column '{name}'. {advice}")


def _is_labelled(night: SiteNight) -> bool:
    return night.rows is not None and len(night.rows.label) > 0


def _predictions(nights: Sequence[SiteNight], manifest: Manifest) -> Predictions:
    trials = tuple(
        EvaluatedNight(
            cohort=each.night.cohort,
            recording=each.night.recording,
            subject=each.night.subject,
            fold=1,
            repeat=1,
            window_s=each.window_s,
            person_in_training=each.seen is not None,
            reference_ahi=each.night.ahi,
            estimate=each.estimate,
            events=each.events,
            events_by_chance=each.events_by_chance,
        )
        for each in nights
    )
    setting = Setting(
        experiment=manifest.name,
        method=manifest.method,
        target=manifest.target,
        classes=manifest.classes,
        protocol=ProtocolParams(name="cohorts"),
        simulated=manifest.simulated,
        quick=manifest.quick,
        set_aside=0,
        notes=(),
        trials=trials,
    )
    whole, answers = np.zeros(0, int), np.zeros((0, len(manifest.classes)))
    parts = [Rows(whole, np.zeros(0), whole, whole, np.zeros(0, bool), answers)]
    parts += [replace(n.rows, trial=n.rows.trial + i) for i, n in enumerate(nights) if n.rows]
    columns = (np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Rows))
    return Predictions(setting, Rows(*columns))


def _metrics(predictions: Predictions, params: EvaluateParams) -> dict[str, Any] | None:
    setting = predictions.setting
    if not setting.trials:
        return None
    tally, found = figures_of(predictions, range(len(setting.trials)), params)
    del found["test_people_also_trained_on"]
    return found | {
        "people_with_labels": tally.people,
        "confidence": params.confidence,
        "classes": list(setting.classes),
        "confusion": tally.confusion.tolist(),
    }


def _audit(nights: Sequence[SiteNight], manifest: Manifest) -> Audit:
    labelled = [each for each in nights if _is_labelled(each)]
    return audit_labels(_predictions(labelled, manifest)) if labelled else Audit(0, (), ())


def _night_entry(each: SiteNight) -> dict[str, Any]:
    score = each.score
    low, high = score.ahi_interval or (None, None)
    return {
        "recording": each.night.recording,
        "subject": each.night.subject,
        "model": score.model,
        "seen": each.seen,
        "status": score.status,
        "reason": score.reason or (None if score.ahi is not None or not score.study else _NO_AHI),
        "reference_ahi": each.night.ahi,
        "ahi": score.ahi,
        "time_basis": score.time_basis,
        "ahi_low": low,
        "ahi_high": high,
        "warnings": list(score.warnings),
    }


def _warnings(nights: Sequence[SiteNight], main: str) -> Iterator[str]:
    if any(each.night.simulated or each.score.simulated for each in nights):
        yield SIMULATED
    if any(each.score.quick for each in nights):
        yield QUICK
    for name, count in Counter(each.score.model for each in nights).items():
        if name not in (None, main):
            yield f"Nights that {name} scored, which are judged apart, in `by_model`: {count}."
    for each in nights:
        if each.label_error:
            yield f"{each.night.recording}: its labels are not used: {each.label_error}"
