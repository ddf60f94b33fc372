"""Whether a file is a cohort, labels or a recording, for commands that take any of them."""

from contextlib import suppress
from pathlib import Path

from apneaflow.formats.cohort_file import has_cohort_header
from apneaflow.formats.labels.files import read_labels
from apneaflow.formats.options import ReadOptions
from apneaflow.formats.raw_input import size_of
from apneaflow.formats.signals import read_signals
from apneaflow.formats.sniff import container_of
from apneaflow.shared.errors import InputError
from apneaflow.shared.recording import INPUT_ROLES

_LARGEST_LIST_BYTES = 20_000_000  # a larger table holds samples, and is not read twice


def is_cohort_file(path: Path, options: ReadOptions) -> bool:
    with suppress(InputError):
        if container_of(path) in ("text", "excel") and size_of(path) < _LARGEST_LIST_BYTES:
            return path.stem.lower() == "cohort" or has_cohort_header(path, options)
    return False


def holds_only_labels(path: Path, options: ReadOptions) -> bool:
    """Whether the file has events, labelled windows or stages, and no signal or beats."""
    with suppress(InputError):
        recording = read_signals(path, roles=(), per_role=1, options=options)
        has_roles = any(channel.role in INPUT_ROLES for channel in recording.available)
        is_table = container_of(path) in ("text", "excel")
        # Any column of numbers reads as a channel, such as the 0 and 1 of labelled minutes.
        if recording.beats_s is not None or has_roles or (recording.available and not is_table):
            return False
    with suppress(InputError):
        found = read_labels(path, origin=None, options=options).annotations
        return found.events is not None or found.window_labels is not None or bool(found.stages)
    return False
