"""One simulated night, in memory."""

import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from apneaflow.acquire.simulation import breathing, circulation, courses, eeg
from apneaflow.acquire.simulation.params import SimulationParams
from apneaflow.acquire.simulation.sleep import AHI_RANGES, Sleep, draw_events, draw_stages
from apneaflow.shared.arrays import Floats
from apneaflow.shared.errors import InputError
from apneaflow.shared.prepared import Input
from apneaflow.shared.recording import UNITS, Channel, ChannelInfo, Recording, Role

INPUTS: tuple[Input, ...] = ("airflow", "beats", "ecg", "eeg", "effort", "ppg", "ptt", "spo2")


@dataclass(frozen=True)
class NightPlan:
    """Whose night an index is, and its random streams.

    Each part has a stream of its own, so that no part depends on which others are drawn.
    """

    index: int
    params: SimulationParams

    @property
    def person(self) -> int:
        return self.index // self.params.nights_per_person

    @property
    def visit(self) -> int:
        return self.index % self.params.nights_per_person + 1

    @property
    def subject(self) -> str:
        return f"sim{self.person + 1:03d}"

    @property
    def recording(self) -> str:
        return f"{self.subject}-{self.visit}"

    def traits(self, part: str) -> Generator:
        return self._stream(part, visit=0)

    def rng(self, part: str) -> Generator:
        return self._stream(part, self.visit)

    def streams(self, part: str) -> tuple[Generator, Generator]:
        return self.traits(part), self.rng(part)

    def scored_sleep(self) -> Sleep:
        rng = self.rng("sleep")
        stages = draw_stages(rng, self.params.hours)
        return Sleep(stages, draw_events(rng, stages, self.person % len(AHI_RANGES)))

    def unrelated_sleep(self) -> Sleep:
        traits, rng = self.streams("unrelated sleep")
        stages = draw_stages(rng, self.params.hours)
        # Every night begins awake; left so, the stages would agree with the scored ones.
        shift = int(rng.integers(len(stages)))
        stages = stages[shift:] + stages[:shift]
        return Sleep(stages, draw_events(rng, stages, int(traits.integers(len(AHI_RANGES)))))

    def _stream(self, part: str, visit: int) -> Generator:
        key = [self.params.seed, self.person, visit, zlib.crc32(part.encode())]
        return np.random.default_rng(key)


def simulate_night(
    index: int = 0, *, inputs: Collection[Input], params: SimulationParams | None = None
) -> Recording:
    """Night `index` of the cohort, with its events and stages.

    Subjects are healthy, mild, moderate and severe in turn. The `ptt` channel is the true
    transit time of the `ppg` channel. `effort` is two channels, the thorax and the abdomen.
    """
    if unknown := sorted(set(inputs) - set(INPUTS)):
        raise InputError(f"The simulator has no {', '.join(unknown)}; it has {', '.join(INPUTS)}.")
    plan = NightPlan(index, params or SimulationParams())
    scored = plan.scored_sleep()
    slept = plan.unrelated_sleep() if plan.params.unrelated_labels else scored
    beats_s = circulation.beat_times(slept, *plan.streams("beats"))
    channels = tuple(_channels(plan, slept, beats_s, inputs))
    return Recording(
        name=plan.recording,
        duration_s=float(scored.duration_s),
        channels=channels,
        available=tuple(ChannelInfo(c.label, c.role, c.rate_hz, c.unit) for c in channels),
        beats_s=beats_s if "beats" in inputs else None,
        annotations=scored.annotations(),
    )


def _channels(
    plan: NightPlan, sleep: Sleep, beats_s: Floats, inputs: Collection[Input]
) -> Iterator[Channel]:
    if "ecg" in inputs:
        ecg = circulation.ecg_mv(sleep, beats_s, *plan.streams("ecg"))
        yield _channel("ECG", "ecg", circulation.WAVE_HZ, ecg)
    if "eeg" in inputs:
        for label in ("C3-A2", "C4-A1"):
            samples = eeg.eeg_uv(sleep, plan.params.eeg_event_band_hz, *plan.streams(label))
            yield _channel(f"EEG {label}", "eeg", eeg.EEG_HZ, samples)
    transit = circulation.transit_ms(sleep, *plan.streams("ptt"))
    if "ppg" in inputs:
        pulse = circulation.ppg(sleep, beats_s, transit, plan.rng("ppg"))
        yield _channel("Pleth", "ppg", circulation.WAVE_HZ, pulse)
    if "ptt" in inputs:
        yield _channel("PTT", "ptt", courses.COURSE_HZ, transit)
    if "spo2" in inputs:
        spo2 = circulation.spo2_percent(sleep, *plan.streams("spo2"))
        yield _channel("SpO2", "spo2", circulation.SPO2_HZ, spo2)
    if "airflow" in inputs or "effort" in inputs:
        yield from _breathing_channels(plan, sleep, beats_s, inputs)


def _breathing_channels(
    plan: NightPlan, sleep: Sleep, beats_s: Floats, inputs: Collection[Input]
) -> Iterator[Channel]:
    breaths = breathing.draw_breaths(sleep, *plan.streams("breaths"))
    if "airflow" in inputs:
        flow = breathing.airflow(sleep, breaths, beats_s, *plan.streams("airflow"))
        yield _channel("Airflow", "airflow", breathing.BREATHING_HZ, flow)
    if "effort" in inputs:
        for label in ("Thorax", "Abdomen"):
            traits, rng = plan.streams(label)
            girth = breathing.belt(sleep, breaths, beats_s, traits, rng, thorax=label == "Thorax")
            yield _channel(label, "effort", breathing.BREATHING_HZ, girth)


def _channel(label: str, role: Role, rate_hz: float, samples: Floats) -> Channel:
    return Channel(label, role, float(rate_hz), UNITS.get(role, ""), samples)
