"""Files in the layout of a ResMed card."""

import datetime

import numpy as np

from formats.edf_writer import Signal, write_edf

EVENING = datetime.datetime(2024, 3, 4, 23, 10)


def _write(card, start, kind, signals, serial, **fields):
    folder = card / "DATALOG" / f"{start - datetime.timedelta(hours=12):%Y%m%d}"
    folder.mkdir(parents=True, exist_ok=True)
    clock = {"date": f"{start:%d.%m.%y}", "time": f"{start:%H.%M.%S}"}
    path = write_edf(folder / f"{start:%Y%m%d_%H%M%S}_{kind}.edf", signals, **clock, **fields)
    content = bytearray(path.read_bytes())
    content[88:168] = f"Startdate X X X X SRN={serial}".ljust(80).encode()
    path.write_bytes(content)
    return path


def _hundredths(label, values, minutes, unit):
    digital = np.rint(100 * values).reshape(minutes, -1)
    return Signal(label, digital, unit, physical=(-300, 300), digital_range=(-30000, 30000))


def write_session(card, start=EVENING, minutes=2, *, apneas=(), pressure=10, serial=1):
    """`apneas` last 20 s. The leak is 6 L/min, but 30 in the last tenth; there is no oximeter."""
    times = np.arange(minutes * 60 * 5) / 5
    flow = 0.5 * np.sin(2 * np.pi * times / 4)
    for onset_s in apneas:
        flow[(times >= onset_s) & (times < onset_s + 20)] *= 0.02
    slow = np.arange(minutes * 30)
    files = {
        "BRP": [_hundredths("Flow.40ms", flow, minutes, "L/s")],
        "PLD": [
            _hundredths("MaskPress.2s", np.full(len(slow), pressure), minutes, "cmH2O"),
            _hundredths("Leak.2s", np.where(slow < 0.9 * len(slow), 0.1, 0.5), minutes, "L/s"),
        ],
        "SAD": [Signal("SpO2.1s", np.full((minutes, 60), -1), "%")],
    }
    return [
        _write(card, start + datetime.timedelta(seconds=lag), kind, signals, serial, record_s=60)
        for lag, (kind, signals) in enumerate(files.items())
    ]


def write_machine_events(card, events, start=EVENING, serial=1):
    """`events` are (onset, duration, name) since `start`. The file begins 10 s before it."""
    notes = [(10 + onset + length, length, name.encode()) for onset, length, name in events]
    checksum = [Signal("Crc16", np.zeros((1, 1)), unit="")]
    early = start - datetime.timedelta(seconds=10)
    return _write(card, early, "EVE", checksum, serial, onsets=[0], notes=notes, record_s=0)


def write_summary(card, minutes, ahi_tenths):
    signals = [
        Signal("Duration", np.array(minutes)[:, None], "min."),
        Signal("AHI", np.array(ahi_tenths)[:, None], "", (0, 240), (0, 2400)),
    ]
    return write_edf(card / "STR.edf", signals, record_s=86400, date="01.03.24", time="12.00.00")


def write_ring(path, start=EVENING, minutes=2, falls=()):
    """A reading every 2 s, which falls by 5 points after each of `falls`."""
    times = np.arange(0, minutes * 60, 2)
    spo2 = 96 - sum(np.interp(times - at, [10, 30, 45], [0, 5, 0]) for at in falls) + 0 * times
    rows = (
        f"{start + datetime.timedelta(seconds=int(at))},{value:.0f},{60 + at % 7}\n"
        for at, value in zip(times, spo2, strict=True)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("Time,Oxygen Level,Pulse Rate\n" + "".join(rows))
    return path
