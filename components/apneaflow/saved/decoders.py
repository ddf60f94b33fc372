"""What a model's rows are, and how its answers for them become detections.

Training and scoring both go through a method's decoder, and so never ask which kind it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apneaflow.ahi.counting import begin_in
from apneaflow.evaluate.events import match_events
from apneaflow.featurize.store import CANDIDATES, open_features
from apneaflow.segment.events import asleep_seconds, window_probabilities
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import Span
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
        onsets = [event.onset_s for event in candidates.events]
        window = np.searchsorted(night.windows.start_s[1:], onsets, "right")
        return NightRows(night.features / CANDIDATES, window, labels)

    def decode(
        self, features: Features, answers: Floats | None, windows: Windows, rule: WindowParams
    ) -> Detections:
        found = _candidates(features)
        chances = found.probability if answers is None else np.nan_to_num(answers[:, 1])
        every = [
            DetectedEvent(
                **vars(e), id=event_id("model", e.onset_s), made_by="model", probability=p
            )
            for e, p in zip(found.events, chances.tolist(), strict=True)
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


def decoder_of(method: Inference) -> Decoder:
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
