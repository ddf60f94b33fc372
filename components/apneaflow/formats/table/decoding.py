"""From a file's bytes to text with plain line ends."""

import codecs
import re

from apneaflow.formats.raw_input import file_bytes, open_file, size_of
from apneaflow.formats.sniff import CONTROL_CHARACTER
from apneaflow.formats.source import Source

NOT_UNICODE = (
    "is not Unicode and was read as Western European text; "
    "if letters look wrong, set the reading option encoding, such as encoding=cp1251."
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,80}encoding=[\"']([\w-]+)")
_HEAD = 4096


def first_bytes(source: Source, max_bytes: int) -> bytes:
    """The start of a file that exists, holds something and is not too large."""
    path = source.path
    try:
        if not path.is_file():
            raise source.error("is not a file." if path.exists() else "there is no such file.")
        if size_of(path) > max_bytes:
            raise source.error(f"is larger than the limit of {max_bytes // 10**6:,} MB.")
        with open_file(path) as file:
            head = file.read(_HEAD)
    except OSError as error:
        raise source.error(f"cannot be opened: {error.strerror}.") from error
    if not head:
        raise source.error("is empty.")
    return head


def read_text(source: Source, max_bytes: int) -> str:
    head = first_bytes(source, max_bytes)
    unicode_encoding = _unicode_encoding(head)
    sample = head.decode(unicode_encoding or "latin-1", errors="replace").rstrip("\0")
    if not sample or len(CONTROL_CHARACTER.findall(sample)) > 2 + len(sample) // 50:
        raise source.error("is not text, nor any other format that apneaflow reads.")
    text = _decode(source, file_bytes(source.path), unicode_encoding)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files keep their byte-order marks, and DOS ended a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a\0").replace("\0", "\ufffd")


def _unicode_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(source: Source, data: bytes, unicode_encoding: str | None) -> str:
    # UTF-8 goes before the option, which holds for all of a cohort's files at once.
    declared = _DECLARED.match(data[:_HEAD])
    stated = source.options.encoding or (declared[1].decode() if declared else None)
    for encoding in filter(None, [unicode_encoding] if unicode_encoding else ["utf-8", stated]):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    if source.options.encoding and not unicode_encoding:
        raise source.error(f"is not {stated} text; correct the reading option encoding.")
    text = data.decode(unicode_encoding or "utf-8", errors="replace")
    if unicode_encoding or _is_damaged_utf8(text):
        source.warn("holds damaged characters.")
        return text
    source.warn(NOT_UNICODE)
    return data.decode("cp1252", errors="replace")


def _is_damaged_utf8(text: str) -> bool:
    damaged = text.count("\ufffd")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return beyond_ascii > 3 * damaged
