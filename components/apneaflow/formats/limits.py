"""The largest input that is read. Readers check a file's claims before they allocate."""

from collections.abc import Sequence

from apneaflow.shared.errors import InputError

MAX_HOURS = 168
MAX_CHANNELS = 1024
MAX_SEGMENTS = 5000  # of a WFDB record
MAX_SEGMENT_SIGNALS = 500_000  # summed over the segments
MAX_RATE_HZ = 100_000
MAX_SAMPLES = 1_000_000_000  # loaded in one call: 8 GB

MAX_EDF_ANNOTATION_MB = 128  # mostly padding
MAX_WFDB_ANNOTATION_MB = 16
MAX_WFDB_HEADER_BYTES = 1 << 20

MAX_TABLE_BYTES = 1_000_000_000  # of samples
MAX_LIST_BYTES = 50_000_000  # of labels, beats and cohorts
MAX_COLUMNS = 2048
MAX_LABEL_LINES = 1_000_000
MAX_WORKBOOK_BYTES = 300_000_000  # unpacked
MAX_WORKBOOK_CELLS = 20_000_000
MAX_XML_BYTES = 20_000_000
MAX_XML_TAGS = 1_000_000
MAX_UNPACKED_BYTES = 10_000_000_000  # of a gzipped file

# Signals shrink about threefold in gzip, and a small file of flat ones a thousandfold.
_ALWAYS_UNPACKED_BYTES = 64_000_000
_MAX_UNPACKED_RATIO = 100

# Gaps take memory as samples do, so a small file may not claim a vast time axis.
_ALWAYS_ALLOWED_SAMPLES = 20_000_000
_MAX_SAMPLES_PER_BYTE = 25


def check_duration(duration_s: float, source: object) -> None:
    if not duration_s <= MAX_HOURS * 3600:
        raise InputError(
            f"{source}: spans {duration_s / 3600:,.6g} hours; the limit is {MAX_HOURS}. "
            "Split it into nights, or check its times."
        )


def check_channel_count(count: int, source: object) -> None:
    if count > MAX_CHANNELS:
        raise InputError(
            f"{source}: has {count:,} channels; the limit is {MAX_CHANNELS:,}. "
            "Export it with fewer channels."
        )


def check_rate(rate_hz: float, source: object) -> None:
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{source}: gives a sampling rate of {rate_hz:g} Hz; "
            f"it must be above 0 and at most {MAX_RATE_HZ:,}."
        )


def rate_faults(rates_hz: Sequence[float], source: object) -> dict[int, str]:
    """The error of each channel whose rate is past the limit. If all are, it is raised."""
    faults = {}
    for index, rate_hz in enumerate(rates_hz):
        try:
            check_rate(rate_hz, source)
        except InputError as error:
            faults[index] = str(error)
            if len(faults) == len(rates_hz):
                raise
    return faults


def check_annotation_bytes(count: int, limit_mb: int, source: object) -> None:
    if count > limit_mb * 1e6:
        raise InputError(f"{source}: its annotations are past the limit of {limit_mb} MB.")


def check_unpacked(count: int, source: object, *, stored_bytes: int) -> None:
    """`count` is how many bytes a gzipped file has given so far."""
    most = min(max(_ALWAYS_UNPACKED_BYTES, _MAX_UNPACKED_RATIO * stored_bytes), MAX_UNPACKED_BYTES)
    if count > most:
        raise InputError(
            f"{source}: unpacks to more than {most // 10**6:,} MB, the limit for a gzipped file "
            "of its size. If it is a recording, unpack it and give the file inside."
        )


def check_samples(count: float, source: object, *, stored_bytes: int | None = None) -> None:
    """`count` is what would be loaded, gaps included, from files of `stored_bytes`."""
    if count > MAX_SAMPLES:
        raise InputError(
            f"{source}: the channels asked for hold {count:,.0f} samples; the limit is "
            f"{MAX_SAMPLES:,}. Split it into nights, or read fewer channels."
        )
    if stored_bytes is not None and count > max(
        _ALWAYS_ALLOWED_SAMPLES, _MAX_SAMPLES_PER_BYTE * stored_bytes
    ):
        raise InputError(
            f"{source}: claims {count:,.0f} samples, gaps included, in only {stored_bytes:,} "
            f"bytes; the limit is {_MAX_SAMPLES_PER_BYTE} a byte. Check its times, or split it."
        )
