"""What a model's rows are, and how its answers for them become detections.

Training and scoring both go through a method's decoder, and so never ask which kind it is.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from apneaflow.ahi.counting import LOOSER, begin_in
from apneaflow.evaluate.events import match_events
from apneaflow.featurize.store import CANDIDATES, SECONDS, open_features
from apneaflow.segment.events import asleep_seconds, unscored_seconds, window_probabilities
from apneaflow.segment.params import WindowParams
from apneaflow.segment.seconds import (
    EVENT,
    FIRST_KIND,
    KINDS,
    NORMAL,
    SECOND_CLASSES,
    event_runs,
    logit,
    second_labels,
    smoothed,
)
from apneaflow.shared.annotations import KIND_BY_EFFORT, EventKind, FoundEvent, Span
from apneaflow.shared.arrays import Floats, Ints, Mask, runs
from apneaflow.shared.detections import Basis, DetectedEvent, Detections, event_id
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.method import Inference
from apneaflow.shared.prepared import Finding
from apneaflow.shared.windows import UNLABELLED, Candidates, Features, Windows

_UNUSABLE = "unusable signal"


@dataclass(frozen=True, eq=False)
class NightRows:
    features: Path
    window: Ints  # of each row. It is learned from where that window is
    labels: Ints


class Decoder:
    """A row is a window, and the model's answers are the windows' probabilities."""

    why_not_explained: str | None = None

    def why_unfit(self, target: str, protocol: str) -> str | None:
        return None

    def class_count(self, classes: Sequence[str]) -> int:
        """Of its rows, where the windows have these `classes`."""
        return len(classes)

    def window_classes(self, labels: set[int]) -> set[int]:
        """Those that rows with these labels teach."""
        return labels

    def rows(self, nights: Sequence[FeaturizedNight], method: str) -> list[NightRows]:
        return [NightRows(n.features, np.arange(len(n.windows)), n.windows.labels) for n in nights]

    def decode(
        self, features: Features, answers: Floats | None, windows: Windows, rule: WindowParams
    ) -> Detections:
        """`answers` has a row for each of `features.learned`; None where nothing is fitted."""
        desaturations = features.arrays.get("falls")
        return Detections(
            probabilities=_answered(np.asarray(answers), windows),
            excluded=tuple(_spans(windows.masked, windows.duration_s, float(windows.start_s[0]))),
            basis=Basis(
                windows, desaturations=None if desaturations is None else desaturations.ravel()
            ),
        )


class CandidateDecoder(Decoder):
    """A row is a candidate event, which counts if its probability is over a half."""

    why_not_explained = (
        "times events, and `explain` disturbs windows. Each event of `score` carries its own "
        "evidence, and the experiment's report shows what trees used."
    )

    def why_unfit(self, target: str, protocol: str) -> str | None:
        if target != "apnea":
            return "times events, so its windows.target can only be 'apnea'"
        if protocol == "pooled":
            return "times events, which are judged over whole nights: 'pooled' splits them"
        return None

    def rows(self, nights: Sequence[FeaturizedNight], method: str) -> list[NightRows]:
        if all(night.annotations.events is None for night in nights):
            raise RefusedError(
                f"{method} learns from timed events, and this cohort labels only windows. "
                "Give each event's onset and duration in its 'events' column."
            )
        return [*map(self._rows_of, nights)]

    def _rows_of(self, night: FeaturizedNight) -> NightRows:
        candidates, scored = _candidates(open_features(night.features)), night.annotations
        labels = np.full(len(candidates.events), UNLABELLED, dtype=np.int8)
        if scored.events is not None:
            labels[:] = 0
            labels[[own for _, own in match_events(scored.events, candidates.events)]] = 1
        if scored.stages:  # in wake a scorer marks nothing, however it looks
            asleep = asleep_seconds(scored.stages, len(candidates.judged))
            labels[~candidates.begin_in(asleep)] = UNLABELLED
        labels[candidates.begin_in(unscored_seconds(scored, len(candidates.judged)))] = UNLABELLED
        onsets = [event.onset_s for event in candidates.events]
        window = np.searchsorted(night.windows.start_s[1:], onsets, "right")
        return NightRows(night.features / CANDIDATES, window, labels)

    def decode(
        self, features: Features, answers: Floats | None, windows: Windows, rule: WindowParams
    ) -> Detections:
        found = _candidates(features)
        chances = found.probability if answers is None else np.nan_to_num(answers[:, 1])
        return self._detections(found, found.events, chances.tolist(), windows, rule)

    @staticmethod
    def _detections(
        found: Candidates,
        timed: Sequence[FoundEvent],
        chances: Sequence[float],
        windows: Windows,
        rule: WindowParams,
    ) -> Detections:
        every = [
            DetectedEvent(
                **vars(e), id=event_id("model", e.onset_s), made_by="model", probability=p
            )
            for e, p in zip(timed, chances, strict=True)
        ]
        events = begin_in((e for e in every if (e.probability or 0) > 0.5), found.judged)
        counted = {event.id for event in events}
        findings = (*found.findings, *(Finding("method", {"text": t}) for t in found.warnings))
        return Detections(
            probabilities=_answered(window_probabilities(every, windows, rule), windows),
            events=events,
            rejected=tuple(event for event in every if event.id not in counted),
            excluded=tuple(_spans(~found.judged, 1, 0)),
            basis=Basis(windows, found.judged, found.gives_ahi, findings=findings),
        )


@dataclass(frozen=True)
class SecondDecoder(CandidateDecoder):
    """A row is a second, and an event is a run of seconds whose probability is over a half.

    A run that only passes the looser reading is a near miss, as is any other candidate of the
    rule. Those also say which time is judged, and what the sensors' faults were.
    """

    describe: Callable[[Features, Ints], Sequence[FoundEvent]]

    def class_count(self, classes: Sequence[str]) -> int:
        return len(SECOND_CLASSES)

    def window_classes(self, labels: set[int]) -> set[int]:
        return {int(label != NORMAL) for label in labels}

    def _rows_of(self, night: FeaturizedNight) -> NightRows:
        judged = _candidates(open_features(night.features)).judged
        labels = np.where(judged, second_labels(night.annotations, len(judged)), UNLABELLED)
        window = np.searchsorted(night.windows.start_s[1:], np.arange(len(judged)), "right")
        return NightRows(night.features / SECONDS, window.astype(np.int32), labels.astype(np.int8))

    def decode(
        self, features: Features, answers: Floats | None, windows: Windows, rule: WindowParams
    ) -> Detections:
        found, known = _candidates(features), np.nan_to_num(np.asarray(answers))
        either = np.maximum(known[:, NORMAL] + known[:, EVENT], 1e-9)
        logits = smoothed(logit(known[:, EVENT] / either))
        spans, chances = _runs(np.where(found.judged, logits, -np.inf))
        by_kind = known[:, FIRST_KIND:]
        learned = {kind for kind, own in zip(KINDS, by_kind.T, strict=True) if own.any()}
        timed, kept = list[FoundEvent](), list[float]()
        described = self.describe(features.learned, spans)
        for event, (start, end), chance in zip(described, spans.tolist(), chances, strict=True):
            likeliest = KINDS[int(by_kind[start:end].sum(axis=0).argmax())]
            kind = _kind_of(event, likeliest, learned)
            # Without SpO2 no hypopnea can be scored, by trees as little as by the rule.
            if found.gives_ahi or kind != "hypopnea":
                timed.append(replace(event, kind=kind))
                kept.append(chance)
        for event, chance in _passed_over(found.events, spans, logits):
            timed.append(event)
            kept.append(chance)
        detections = self._detections(found, timed, kept, windows, rule)
        basis = detections.basis and detections.basis._replace(by_rule=found.counted())
        return replace(detections, basis=basis)


def _runs(logits: Floats) -> tuple[Ints, list[float]]:
    """The events and the near misses in time order, each with its mean probability."""
    events = event_runs(logits).tolist()
    in_event = np.zeros(len(logits), dtype=bool)
    for start, end in events:
        in_event[start:end] = True
    near = [
        own
        for own in event_runs(logits - logit(LOOSER)).tolist()
        if not in_event[slice(*own)].any()
    ]
    spans, chance = sorted(events + near), _chance(logits)
    means = [round(float(chance[start:end].mean()), 4) for start, end in spans]
    chances = [
        max(mean, 0.5001) if in_event[start] else min(mean, 0.5)
        for (start, _), mean in zip(spans, means, strict=True)
    ]
    return np.array(spans, dtype=int).reshape(-1, 2), chances


def _passed_over(
    by_rule: Sequence[FoundEvent], spans: Ints, logits: Floats
) -> Iterator[tuple[FoundEvent, float]]:
    """The rule's candidates outside every run. A model that ignores them must not hide them."""
    is_taken = np.zeros(len(logits), dtype=bool)
    for start, end in spans.tolist():
        is_taken[start:end] = True
    for event in by_rule:
        own = slice(int(event.onset_s), int(event.onset_s + event.duration_s) + 1)
        if not is_taken[own].any():
            yield event, min(round(float(_chance(logits[own]).mean()), 4), LOOSER)


def _chance(logits: Floats) -> Floats:
    return np.asarray((1 + np.tanh(logits / 2)) / 2)


def _kind_of(event: FoundEvent, likeliest: EventKind, learned: set[EventKind]) -> EventKind:
    """A kind of which the scorers gave too few is left to the rule, whose own is `event.kind`."""
    if not learned or (event.kind == "hypopnea" and "hypopnea" not in learned):
        return event.kind
    if likeliest == "hypopnea":
        return likeliest
    by_effort = KIND_BY_EFFORT[event.effort]
    is_learned = event.effort and by_effort in learned and likeliest != "apnea"
    return likeliest if is_learned else by_effort


def decoder_of(method: Inference) -> Decoder:
    if method.describe_runs:
        return SecondDecoder(method.describe_runs)
    return CandidateDecoder() if method.ahi_counts == "events" else Decoder()


def _candidates(features: Features) -> Candidates:
    if features.candidates is None:
        raise ValueError("these features hold no candidates")
    return features.candidates


def _answered(probabilities: Floats, windows: Windows) -> Floats:
    """Rounded as the CSV files have them, so that every metric can be redone from those."""
    return np.where(windows.declined[:, None], np.nan, np.round(probabilities, 6))


def _spans(unusable: Mask, step_s: float, first_s: float) -> Iterator[Span]:
    for start, end in runs(unusable).tolist():
        yield Span(
            float(first_s + start * step_s), float((end - start) * step_s), _UNUSABLE, "model"
        )
