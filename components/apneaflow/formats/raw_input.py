"""What readers need before any format: a file opened, and its fields as text or numbers."""

import gzip
import io
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from apneaflow.formats import limits
from apneaflow.shared.arrays import Ints
from apneaflow.shared.errors import InputError

Bytes = NDArray[np.uint8]

GZIP_MAGIC = b"\x1f\x8b\x08"
_BLOCK_BYTES = 1 << 20


def signed(values: Ints, bits: int) -> Ints:
    """The low `bits` of each value, read as two's complement."""
    sign = 1 << (bits - 1)
    return ((values & (2 * sign - 1)) ^ sign) - sign


def int24(raw: Bytes) -> Ints:
    """Little-endian, three bytes each."""
    low, middle, high = raw.reshape(-1, 3).T.astype(np.int32)
    return signed(low | middle << 8 | high << 16, 24)


@contextmanager
def file_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to read `path` into a message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error


@contextmanager
def open_file(path: Path) -> Iterator[io.BufferedIOBase]:
    """The file's content. A gzipped file is unpacked as it is read; seeking in it is slow."""
    with file_errors(path), path.open("rb") as file:
        if not _is_gzipped(file):
            yield file
            return
        size_of(path)  # refuses a damaged or vast one before any reader trusts it
        with gzip.GzipFile(fileobj=file) as unpacked:
            yield unpacked


def file_bytes(path: Path) -> bytes:
    with open_file(path) as file:
        return file.read()


def size_of(path: Path) -> int:
    """The bytes of its content: for a gzipped file, unpacked."""
    with file_errors(path), path.open("rb") as file:
        stat = path.stat()
        if not _is_gzipped(file):
            return stat.st_size
        return _unpacked_size(path, stat.st_size, (stat.st_ino, stat.st_mtime_ns, file.read(4096)))


def unpacked_name(path: Path) -> Path:
    """The path without a `.gz`, for its stem and its ending."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def _is_gzipped(file: io.BufferedReader) -> bool:
    return file.peek(len(GZIP_MAGIC)).startswith(GZIP_MAGIC)


@lru_cache(maxsize=256)
def _unpacked_size(path: Path, stored_bytes: int, _version: object) -> int:
    """It is counted, as the size in a gzipped file's last bytes is only a claim."""
    count = 0
    try:
        with gzip.open(path) as file:
            while block := file.read(_BLOCK_BYTES):
                count += len(block)
                limits.check_unpacked(count, path, stored_bytes=stored_bytes)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError(
            f"{path}: is gzipped, and was cut short or is damaged. Copy it again."
        ) from None
    return count


def decode_text(raw: bytes) -> str:
    """The standards ask for ASCII or UTF-8; many recorders write Latin-1."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def finite_number(text: str) -> float:
    """NaN for anything else. The decimal mark may be a comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
