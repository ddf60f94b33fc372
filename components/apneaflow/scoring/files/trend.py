"""The trend of each subject's nights, with a CPAP card's own days."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from apneaflow.ahi.over_nights import MeanAhi, mean_ahi
from apneaflow.formats.several.grouping import card_of
from apneaflow.formats.several.parts import is_card_summary, resmed_name
from apneaflow.formats.several.resmed import read_daily_summary
from apneaflow.reports.night.trend import trend_page
from apneaflow.reports.night.wording import marks
from apneaflow.scoring.files.outputs import PAGE_ENDING, SUMMARY_STEM, TREND_STEM
from apneaflow.scoring.screening import screening_of
from apneaflow.shared.errors import InputError, counted
from apneaflow.shared.files import write_json, write_text
from apneaflow.shared.night_score import NightScore, Screening
from apneaflow.shared.severity import MODERATE_AHI, SEVERITIES, severity_index, severity_of
from apneaflow.shared.trend import ADHERENT_HOURS, Answer, MachineTrend, Trend, TrendNight, UseDay

_NOON = "12:00:00"
_WEAKEST_FIRST = ("range", "indirect")


def trends_of(nights: Sequence[tuple[Path, NightScore]]) -> list[Trend]:
    """Each subject's, from pairs of a night's first file and its result.

    Nights are one person's unless a cohort names their subjects, or they lie on several cards.
    """
    cards = [card_of(path) if resmed_name(path) else None for path, _ in nights]
    names = _card_names([card for card in dict.fromkeys(cards) if card])
    results = defaultdict[str | None, list[NightScore]](list)
    own_cards = defaultdict[str | None, set[Path]](set)
    for card, (_, result) in zip(cards, nights, strict=True):
        subject = result.subject or names.get(card)
        results[subject].append(result)
        own_cards[subject].update([card] if card else [])
    return [trend_of(own, subject, sorted(own_cards[subject])) for subject, own in results.items()]


def write_trend(folder: Path, trends: Sequence[Trend]) -> Path:
    """Write trend.html and trend.json. Gives the page."""
    page, summary = folder / (TREND_STEM + PAGE_ENDING), folder / (SUMMARY_STEM + PAGE_ENDING)
    write_json(folder / f"{TREND_STEM}.json", [*map(asdict, trends)])
    write_text(page, trend_page(trends, summary.name if summary.is_file() else None))
    return page


def _card_names(cards: Sequence[Path]) -> Mapping[Path | None, str]:
    is_distinct = len({card.name for card in cards}) == len(cards)
    names: dict[Path | None, str] = {
        card: card.name if is_distinct else f"{card.parent.name}/{card.name} ({number})"
        for number, card in enumerate(cards, 1)
    }
    return names if len(cards) > 1 else {}


def trend_of(
    results: Sequence[NightScore], subject: str | None = None, cards: Sequence[Path] = ()
) -> Trend:
    """Of one subject's results, in any order. Nights without a date come last, as given."""
    pairs = [(_night(result), result) for result in results]
    pairs.sort(key=lambda pair: (pair[0].date is None, pair[0].date))
    scored = [(night, result) for night, result in pairs if night.status == "scored"]
    days, unread = _machine_days(results, cards)
    return Trend(
        subject=subject,
        off_therapy=_answer([pair for pair in scored if not pair[0].on_therapy]),
        on_therapy=_answer([pair for pair in scored if pair[0].on_therapy]),
        machine=_machine(days) if days else None,
        warnings=(*_warnings(pairs), *unread),
        nights=tuple(night for night, _ in pairs),
    )


def _date(result: NightScore) -> str | None:
    """A night runs from noon to noon."""
    if result.machine:
        return result.machine.date
    if not (result.period and result.period.date):
        return None
    is_after_midnight = (result.period.start or _NOON) < _NOON
    day = datetime.date.fromisoformat(result.period.date)
    return (day - datetime.timedelta(days=is_after_midnight)).isoformat()


def _night(result: NightScore) -> TrendNight:
    night = TrendNight(
        recording=result.recording,
        date=_date(result),
        status=result.status,
        reason=result.reason,
        on_therapy=result.on_therapy or result.machine is not None,
        ahi=result.ahi,
        ahi_interval=result.ahi_interval,
        apnea_index=result.study.apnea_index if result.study else None,
        analysed_hours=result.analysed_hours,
        low_oxygen=result.low_oxygen is not None,
        warnings=len(result.warnings),
    )
    if (split := result.therapy) and split.hours_before is not None:
        on_it = replace(night, ahi=split.residual_ahi, analysed_hours=split.hours)
        return replace(on_it, ahi_interval=None, apnea_index=None)
    return night


def _answer(pairs: Sequence[tuple[TrendNight, NightScore]]) -> Answer | None:
    timed = [(night, result) for night, result in pairs if night.analysed_hours]
    nights = [night for night, _ in timed if night.ahi is not None]
    results = [result for night, result in timed if night.ahi is not None]
    if not nights:
        return _apneas_alone([night for night, _ in timed if night.apnea_index is not None])
    # Recordings of one date are one night. Their hours add up, but they show no scatter.
    keys: dict[object, int] = {}
    index = [keys.setdefault(night.date or i, len(keys)) for i, night in enumerate(nights)]
    rows = np.array(
        [(n.ahi, *(n.ahi_interval or (n.ahi, n.ahi)), n.analysed_hours) for n in nights]
    )
    hours = np.bincount(index, rows[:, 3]).astype(float)
    ahi, low, high = (np.bincount(index, column * rows[:, 3]) / hours for column in rows.T[:3])
    mean, kinds = mean_ahi(ahi, low, high, hours), [result.ahi_interval_kind for result in results]
    answer = Answer(
        nights=len(ahi),
        analysed_hours=round(float(hours.sum()), 2),
        ahi=mean.ahi,
        ahi_interval=mean.interval,
        model_interval=mean.model_interval,
        scatter_interval=mean.scatter_interval,
        ahi_interval_kind=next((kind for kind in _WEAKEST_FIRST if kind in kinds), kinds[0]),
        lowest=round(float(ahi.min()), 1),
        highest=round(float(ahi.max()), 1),
        nights_from_15=int(np.sum(ahi.round(1) >= MODERATE_AHI)),
    )
    if nights[0].on_therapy:
        return answer
    first, last = map(severity_index, mean.interval)
    return replace(
        answer,
        severity=severity_of(mean.ahi),
        severity_range=SEVERITIES[first : last + 1],
        screening=_screening(mean, results),
    )


def _apneas_alone(nights: Sequence[TrendNight]) -> Answer | None:
    if not nights:
        return None
    hours = sum(night.analysed_hours for night in nights)
    apneas = sum((night.apnea_index or 0) * night.analysed_hours for night in nights)
    return Answer(
        nights=len(nights), analysed_hours=round(hours, 2), apnea_index=round(apneas / hours, 1)
    )


def _screening(mean: MeanAhi, results: Sequence[NightScore]) -> Screening:
    """It must hold against both errors, and be most nights' verdict, which knows their faults."""
    chances = [r.probability_ahi_15 for r in results if r.probability_ahi_15 is not None]
    chance = float(np.mean(chances)) if len(chances) == len(results) else None
    found = screening_of(mean.ahi, mean.interval, chance)
    stands = found == screening_of(mean.ahi, mean.scatter_interval, None)
    is_usual = 2 * sum(result.screening == found for result in results) > len(results)
    return found if stands and is_usual else "unclear"


def _warnings(pairs: Sequence[tuple[TrendNight, NightScore]]) -> Iterator[str]:
    yield from dict.fromkeys(mark for _, result in pairs for mark in marks(result))
    if low := sum(night.low_oxygen for night, _ in pairs):
        yield (
            f"The oxygen was low on {counted(low, 'night')}. Whatever the AHI, show that to a "
            "doctor soon."
        )
    if failed := sum(night.status != "scored" for night, _ in pairs):
        yield f"{counted(failed, 'night')} could not be scored. The means leave such nights out."
    rated = [(night, result) for night, result in pairs if night.ahi is not None]
    if rated and (without := len(pairs) - failed - len(rated)):
        yield f"{counted(without, 'scored night')} gave no AHI. The mean leaves such nights out."
    if shared := [d for d, n in Counter(night.date for night, _ in rated).items() if d and n > 1]:
        yield (
            f"Several recordings share a date, such as {shared[0]}, and count "
            "as one night. If they are different people's, give a cohort file with their subjects."
        )
    ways = {
        ("a scorer" if r.events_by == "person" else r.model, r.time_basis, r.hypopneas)
        for _, r in rated
    }
    if len(ways) > 1:
        named = sorted(
            f"{by}, per hour of {basis} time" + (f", {rule} rule" if rule else "")
            for by, basis, rule in ways
        )
        yield (
            f"The nights were not all scored alike ({'; '.join(named)}), so a change between "
            "them may be one of method."
        )


def _machine_days(
    results: Sequence[NightScore], cards: Sequence[Path]
) -> tuple[list[UseDay], list[str]]:
    """The card's summary, and the nights that it lacks; and why a summary could not be read."""
    days, unread = {}, []
    for machine in (result.machine for result in results if result.machine):
        days[machine.date] = UseDay(
            date=machine.date, hours_of_use=machine.hours_of_use, ahi=machine.ahi
        )
    for path in (path for card in cards for path in card.iterdir() if is_card_summary(path)):
        try:
            listed = read_daily_summary(path)
        except (InputError, OSError) as error:
            unread.append(f"The card's summary of its days is left out: {error}")
            continue
        for day in listed:
            date = day.date.isoformat()
            if day.hours_of_use or date not in days:
                days[date] = UseDay(date=date, hours_of_use=day.hours_of_use, ahi=day.ahi)
    return [days[date] for date in sorted(days)], unread


def _machine(days: Sequence[UseDay]) -> MachineTrend:
    rated = [(day.ahi, day.hours_of_use) for day in days if day.ahi is not None]
    hours = sum(own for _, own in rated)
    return MachineTrend(
        days=tuple(days),
        days_used=sum(day.hours_of_use > 0 for day in days),
        days_from_4_hours=sum(day.hours_of_use >= ADHERENT_HOURS for day in days),
        mean_hours_of_use=round(sum(day.hours_of_use for day in days) / len(days), 2),
        ahi=round(sum(ahi * own for ahi, own in rated) / hours, 1) if hours else None,
    )
