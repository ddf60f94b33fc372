"""Tell a file's container from its content."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from apneaflow.formats.raw_input import file_errors, open_file, size_of, unpacked_name
from apneaflow.shared.errors import InputError

Container = Literal["edf", "wfdb_header", "wfdb_annotation", "xml", "excel", "text", "other"]

XLSX_MAGIC, XLS_MAGIC = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")

_HEAD_BYTES = 8192
_ANNOTATION_ENDINGS = {".apn", ".atr", ".ecg", ".qrs", ".st"}
_WFDB_HEADER = re.compile(
    r"\S+ +\d+( .*)?\n\S+\.[a-zA-Z]\w* +(8|16|24|32|61|80|160|212|310|311|508|516|524)\b"
)


@dataclass(frozen=True)
class Head:
    """The first 8 kB of a file, unpacked if it is gzipped."""

    path: Path
    data: bytes
    text: str  # empty for a binary file; unless it is UTF-16 or UTF-32, decoded as Latin-1
    size: int  # of the whole file


def head_of(path: Path) -> Head:
    with open_file(path) as file:
        data = file.read(_HEAD_BYTES)
    return Head(path, data, _as_text(data) or "", size_of(path))


def container_of(path: Path) -> Container:
    """`edf` covers BDF too. An ending counts only where the content leaves a doubt."""
    with file_errors(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a folder or a device, not a file.")
    with open_file(path) as file:
        head = file.read(_HEAD_BYTES)
    ending = unpacked_name(path).suffix.lower()
    if not head:
        raise InputError(f"{path}: the file is empty.")
    if _is_edf(head):
        return "edf"
    if is_workbook(head):
        return "excel"
    if (text := _as_text(head)) is not None:
        return _text_container(text, ending)
    if ending in _ANNOTATION_ENDINGS:
        return "wfdb_annotation"
    may_be_marks = ending not in {".dat", ".edf", ".bdf"}
    return "wfdb_annotation" if may_be_marks and _has_end_mark(path) else "other"


def _has_end_mark(path: Path) -> bool:
    size = size_of(path)
    with open_file(path) as file:
        file.seek(max(size - 2, 0))
        return size % 2 == 0 and file.read(2) == b"\0\0"


def is_workbook(head: bytes) -> bool:
    return head.startswith((XLSX_MAGIC, XLS_MAGIC))


def _is_edf(head: bytes) -> bool:
    if head.startswith(b"\xffBIOSEMI"):
        return True
    # Whatever the version field holds, a header's size follows from its number of signals.
    size, signals = head[184:192].strip(), head[252:256].strip()
    if size.isdigit() and signals.isdigit() and int(size) == 256 * (int(signals) + 1):
        return True
    # A column of numbers may also start with a padded zero, but it soon breaks the line.
    return head[:8].strip(b" \0") == b"0" and len(head) >= 8 and b"\n" not in head[:168]


def _as_text(head: bytes) -> str | None:
    text = head.decode(_encoding_of(head), errors="replace").removeprefix("ï»¿").rstrip("\0")
    is_text = text and len(CONTROL_CHARACTER.findall(text)) <= len(text) // 200
    return text if is_text else None


def _encoding_of(head: bytes) -> str:
    """Near enough to tell text from binary; the table reader finds the true one."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1::2].count(0) > 0.4 * len(head):
        return "utf-16-le"
    if head[::2].count(0) > 0.4 * len(head):
        return "utf-16-be"
    return "latin-1"


def _text_container(text: str, ending: str) -> Container:
    if re.match(r"\s*<(\?xml|!|\w+(\s+[\w:]+=[^>]*)?\s*>\s*<)", text) or ending == ".xml":
        return "xml"
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("#")]
    if ending == ".hea" or _WFDB_HEADER.match("\n".join(lines[:2])):
        return "wfdb_header"
    return "text"
