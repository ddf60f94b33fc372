"""What the prediction log tells: a model's nights for `drift`, and how a challenger differs."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Row

from apneaflow.scoring.saved_model import SHIPPED, SavedModel, find_model
from apneaflow.service.following import key_of
from apneaflow.service.store.opening import Store
from apneaflow.service.store.prediction_log import read_log
from apneaflow.shared.digest import value_digest
from apneaflow.shared.errors import InputError, counted

_SCREENING_AHI = 15
_FEWEST_FOR_LIMITS = 10
_LARGEST_SHOWN = 5

Line = Row[Any]  # of the log


def nights_of_model(
    store: Store, name: str | None, since: datetime | None
) -> tuple[SavedModel, list[Line]]:
    """Without a name, the model that was last in service."""
    log = [line for line in read_log(store, since) if line.model]
    if not log:
        raise InputError(f"The prediction log of {store.root} holds no night{_since(since)}.")
    counts = Counter(line.model for line in log)
    held = ", ".join(f"{each} ({counted(count, 'night')})" for each, count in counts.items())
    served = [line for line in log if line.role == "served"] or log
    if name is None and not served[-1].model_key:
        shipped = {line.model for line in served if not line.model_key}
        if len(shipped) > 1:
            raise InputError(f"Name one model with --model. The log holds: {held}.")
    model = _model_named(name, log, store) if name else _model_of(served[-1], store)
    key, shipped_as = key_of(model.folder), SHIPPED / model.name
    # A shipped model that was taken for a night's signals is logged without a key.
    keys = (key, None) if shipped_as.is_dir() and key_of(shipped_as) == key else (key,)
    own = [line for line in log if line.model == model.name and line.model_key in keys]
    if not own:
        raise InputError(
            f"The log holds no night of {model.name}{_since(since)}. It holds: {held}."
        )
    return model, [*{_night_of(line): line for line in own}.values()]


def _since(since: datetime | None) -> str:
    return f" since {since:%Y-%m-%d}" if since else ""


def _model_named(name: str, log: Sequence[Line], store: Store) -> SavedModel:
    """The store has its own copy, so the workspace that released it need not be here."""
    try:
        return find_model(name)
    except InputError:
        for line in reversed(log):
            if name in (line.model, line.model.partition("@")[0]):
                return _model_of(line, store)
        raise


def _model_of(line: Line, store: Store) -> SavedModel:
    return SavedModel(
        store.model_folder(line.model_key) if line.model_key else SHIPPED / line.model
    )


def _night_of(line: Line) -> str:
    """A night that was sent twice counts once."""
    return value_digest(line.digests) if line.digests else str(line.request_id)


@dataclass(frozen=True)
class Difference:
    id: str  # of the kept night, or else the X-Request-Id of the answer
    served_ahi: float
    shadow_ahi: float


@dataclass(frozen=True, kw_only=True)
class ShadowComparison:
    """Differences are the shadow's AHI minus the served one, in events per hour."""

    served: str
    shadow: str
    simulated: bool
    nights: int
    both: int  # gave an AHI; the figures below are of these nights
    only_served: int
    only_shadow: int
    mean_difference: float | None
    mean_absolute_difference: float | None
    limits_of_agreement: tuple[float, float] | None  # 95%
    same_severity: int
    raised_to_15: int
    lowered_below_15: int
    largest: tuple[Difference, ...]


def compare_with_shadow(store: Store, since: datetime | None) -> tuple[list[ShadowComparison], int]:
    """One for each pair of models, and the number of answers that no challenger matched."""
    log = list(read_log(store, since))
    shadows = {line.request_id: line for line in log if line.role == "shadow"}
    served = [line for line in log if line.role == "served"]
    pairs: dict[tuple[Any, ...], dict[str, tuple[Line, Line]]] = defaultdict(dict)
    for line in served:
        other = shadows.get(line.request_id)
        if other and (line.digests or other.digests):  # else neither could read it
            models = (line.model, line.model_key, other.model, other.model_key)
            pairs[models][_night_of(line if line.digests else other)] = line, other
    if not pairs:
        raise InputError(
            f"No challenger has scored a night in {store.root}{_since(since)}. "
            "Start the service with --shadow MODEL."
        )
    unmatched = sum(line.request_id not in shadows for line in served)
    return [_compared([*nights.values()]) for nights in pairs.values()], unmatched


def _compared(pairs: Sequence[tuple[Line, Line]]) -> ShadowComparison:
    gave = Counter((_has_ahi(ours), _has_ahi(theirs)) for ours, theirs in pairs)
    both = [(ours, theirs) for ours, theirs in pairs if _has_ahi(ours) and _has_ahi(theirs)]
    nights = [
        Difference(ours.night_id or ours.request_id, ours.result["ahi"], theirs.result["ahi"])
        for ours, theirs in both
    ]
    differences = [night.shadow_ahi - night.served_ahi for night in nights]
    mean, limits = _mean(differences), None
    if mean is not None and len(differences) >= _FEWEST_FOR_LIMITS:
        reach = 1.96 * statistics.stdev(differences)
        limits = (mean - reach, mean + reach)
    differing = (night for night in nights if night.shadow_ahi != night.served_ahi)
    largest = sorted(differing, key=lambda night: -abs(night.shadow_ahi - night.served_ahi))
    return ShadowComparison(
        served=pairs[0][0].model or "no shipped model",
        shadow=pairs[0][1].model,
        simulated=any(line.result.get("simulated") for pair in pairs for line in pair),
        nights=len(pairs),
        both=len(both),
        only_served=gave[True, False],
        only_shadow=gave[False, True],
        mean_difference=mean,
        mean_absolute_difference=_mean(map(abs, differences)),
        limits_of_agreement=limits,
        same_severity=sum(a.result["severity"] == b.result["severity"] for a, b in both),
        raised_to_15=sum(n.served_ahi < _SCREENING_AHI <= n.shadow_ahi for n in nights),
        lowered_below_15=sum(n.shadow_ahi < _SCREENING_AHI <= n.served_ahi for n in nights),
        largest=tuple(largest[:_LARGEST_SHOWN]),
    )


def _has_ahi(line: Line) -> bool:
    return line.result.get("ahi") is not None


def _mean(values: Iterable[float]) -> float | None:
    listed = list(values)
    return statistics.fmean(listed) if listed else None
