"""Write a model whose AHI is adapted to a site."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from apneaflow.ahi.site import FEWEST_PEOPLE, LocalNight, adapt, left_out
from apneaflow.evaluate.metrics import agreement
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.reading import FilePath
from apneaflow.reports.model_card import model_card
from apneaflow.reports.site import adapted_card
from apneaflow.reports.wording import QUICK, SIMULATED
from apneaflow.saved.manifest import Adaptation, Manifest
from apneaflow.saved.model_folder import MANIFEST_FILE, read_manifest, write_manifest
from apneaflow.scoring.saved_model import Model, SavedModel
from apneaflow.shared.cohort import Cohort
from apneaflow.shared.errors import InputError, RefusedError, counted
from apneaflow.shared.files import replacing, write_text
from apneaflow.shared.severity import MILD_AHI, MODERATE_AHI
from apneaflow.sites.nights import SiteNight, score_site
from apneaflow.sites.opening import opened_site, saved_model

_CARD_FILE = "card.md"
_LEAST_GAIN = 0.1  # of the mean error; less is as likely luck


@dataclass(frozen=True, kw_only=True)
class Calibrated:
    cohort: str
    model: str  # the new one
    origin: str
    folder: str
    people: int
    before: dict[str, Any]
    after: dict[str, Any]  # each person left out in turn
    helped: bool
    interval_kind: str
    interval: str
    nights: list[dict[str, Any]]
    unused: list[dict[str, str]]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As `apneaflow calibrate --json` prints it."""
        return asdict(self)


def calibrate(
    cohort: Cohort | FilePath,
    *,
    model: Model | FilePath,
    out: FilePath,
    options: ReadOptions | None = None,
    jobs: int | None = 1,
) -> Calibrated:
    """Adapt a model's AHI to a cohort with the AHIs of 3 subjects or more; write it to `out`.

    A model that is adapted already starts again from the calibration that it was trained with.
    """
    source, folder = saved_model(model), Path(out).resolve()
    manifest = source.manifest
    if manifest.ahi is None:
        raise InputError(f"{source.name} gives no AHI, so there is none to adapt.")
    base = manifest.ahi.unadapted(source.name)
    _require_free(folder, source)
    with opened_site(cohort, source, options) as site:
        if all(night.ahi is None for night in site.cohort.nights):
            raise InputError(f"{site.cohort.name} has no AHIs. Fill in its 'ahi' column.")
        scored, notes = score_site(site, source, jobs, unadapted=True)
    used = [each for each in scored if not _why_unused(each)]
    unused = [
        {"recording": n.night.recording, "reason": why} for n in scored if (why := _why_unused(n))
    ]
    local = [LocalNight(n.night.person, n.estimate, n.night.ahi or 0.0) for n in used if n.estimate]
    if (people := len({night.person for night in local})) < FEWEST_PEOPLE:
        lines = [f"{each['recording']}: {each['reason']}" for each in unused]
        few = f"Adapting takes {FEWEST_PEOPLE} new subjects with an AHI; this cohort has {people}."
        raise RefusedError("\n  ".join([few, *notes, *lines]))

    adapted, estimates = adapt(base, local), left_out(base, local)
    before = agreement([(night.reference, night.own) for night in local])
    after = agreement([(n.reference, own) for n, own in zip(local, estimates, strict=True)])
    helped = after["mean_absolute_error"] < (1 - _LEAST_GAIN) * before["mean_absolute_error"]
    origin = manifest.adaptation.origin if manifest.adaptation else source.name
    simulated = any(each.night.simulated or each.score.simulated for each in used)
    found = Calibrated(
        cohort=site.cohort.name,
        model=f"{origin.replace('@', '-v')}-at-{site.cohort.name}",
        origin=origin,
        folder=str(folder),
        people=people,
        before=before,
        after=after,
        helped=helped,
        interval_kind=adapted.kind,
        interval=adapted.interval_words,
        nights=[
            {
                "recording": each.night.recording,
                "reference_ahi": each.night.ahi,
                "ahi_before": each.score.ahi,
                "ahi_after": round(estimate.ahi, 1),
            }
            for each, estimate in zip(used, estimates, strict=True)
        ],
        unused=unused,
        warnings=[
            *site.cohort.warnings,
            *notes,
            *(cautions := [*_cautions(local, manifest, helped, simulated), *_by_sleep(used)]),
        ],
    )
    signals = tuple(sorted({digest for each in used for digest in each.signals}))
    changes = {
        "name": found.model,
        "ahi": adapted,
        "simulated": simulated,
        "metrics": _without_ahi(manifest.metrics),
        "adaptation": Adaptation(origin=origin, cohort=found.cohort, signals=signals),
    }
    card = adapted_card(found.to_dict(), adapted, cautions, _card_of(source))
    _require_free(folder, source)
    with replacing(folder) as draft:
        draft.mkdir()
        for name in _graph_files(manifest):
            shutil.copyfile(source.folder / name, draft / name)
        write_manifest(manifest.model_copy(update=changes), draft)
        write_text(draft / _CARD_FILE, card)
    return found


def _why_unused(each: SiteNight) -> str | None:
    if each.seen == "trained on":
        return "The model was trained on this subject."
    if each.night.ahi is None:
        return "It has no reference AHI."
    if each.has_placeholder:
        return "Its AHI of 0 looks like a placeholder."
    return None if each.estimate else each.score.reason or "It gets no AHI."


def _cautions(
    nights: Sequence[LocalNight], manifest: Manifest, helped: bool, simulated: bool
) -> Iterator[str]:
    if simulated:
        yield SIMULATED
    if manifest.quick:
        yield QUICK
    if not helped:
        yield (
            f"Adapting did not help: the mean error did not drop by {_LEAST_GAIN:.0%}. "
            "Keep the original model, or add subjects."
        )
    references = [night.reference for night in nights]
    if min(references) >= MILD_AHI:
        yield "None of these subjects has a normal AHI, so low results are not checked."
    if max(references) < MODERATE_AHI:
        yield "None of these subjects has an AHI of 15 or more, so high results are not checked."
    if manifest.adaptation:
        yield f"This replaces the earlier adaptation to {manifest.adaptation.cohort}."


def _by_sleep(nights: Sequence[SiteNight]) -> Iterator[str]:
    if staged := sum(each.score.time_basis == "sleep" for each in nights):
        yield (
            f"It was adapted on sleep time for {staged} of {counted(len(nights), 'night')}. "
            "Score with --stages too, or time awake will make it read low."
        )


def _graph_files(manifest: Manifest) -> list[str]:
    return [Path(each.file).name for each in (*manifest.graphs, manifest.encoder) if each]


def _require_free(folder: Path, source: SavedModel) -> None:
    """Only what an earlier `calibrate` wrote is replaced."""
    if folder == source.folder.resolve():
        raise InputError(f"--out {folder} is the model itself. Name a new folder.")
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if (folder / MANIFEST_FILE).is_file() and (earlier := read_manifest(folder)).adaptation:
        written = {MANIFEST_FILE, _CARD_FILE, *_graph_files(earlier)}
        if {path.name for path in folder.iterdir()} <= written:
            return
    raise InputError(
        f"--out {folder} holds something else than an adapted model. Name a new folder."
    )


def _without_ahi(metrics: dict[str, Any]) -> dict[str, Any]:
    """The training cohorts' agreement is not that of the adapted AHI."""
    return {
        name: _without_ahi(value) if isinstance(value, dict) else value
        for name, value in metrics.items()
        if name != "ahi"
    }


def _card_of(model: SavedModel) -> str:
    if (card := model.folder / _CARD_FILE).is_file():
        return card.read_text(encoding="utf-8")
    manifest = model.manifest
    if manifest.ahi:
        manifest = manifest.model_copy(update={"ahi": manifest.ahi.unadapted(model.name)})
    return model_card(manifest, model.method.summary, {"confidence": 0.95, **manifest.metrics})
