"""Read CSV, TSV, TXT or Excel into a table, whatever program and country it comes from."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

from apneaflow.formats import limits
from apneaflow.formats.raw_input import file_bytes, open_file, size_of
from apneaflow.formats.sniff import CONTROL_CHARACTER, XLSX_MAGIC, is_workbook
from apneaflow.formats.source import Source, counted
from apneaflow.formats.table.body import split_body
from apneaflow.formats.table.columns import Column, Table
from apneaflow.formats.table.layout import Layout, Shape, find_layout
from apneaflow.shared.errors import InputError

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

_TOO_LARGE = "is too large a workbook; save the table as CSV."

Sheet = tuple[str, Iterable[Iterable[object]]]


def read_table(source: Source, shape: Shape, max_bytes: int = limits.MAX_LIST_BYTES) -> Table:
    return table_in(source, read_sheets(source, max_bytes), shape)


def read_sheets(source: Source, max_bytes: int = limits.MAX_LIST_BYTES) -> list[str]:
    """The text of each sheet; a text file is one sheet."""
    if is_workbook(first_bytes(source, max_bytes)):
        return sheet_texts(source)
    return [read_text(source, max_bytes)]


def table_in(source: Source, sheets: list[str], shape: Shape) -> Table:
    text, layout = _sheet_with_table(source, sheets, shape)
    if len(layout.headers) > limits.MAX_COLUMNS:
        raise source.error(f"has more columns than the limit of {limits.MAX_COLUMNS:,}.")
    if layout.title_lines:
        source.warn(f"skipped {counted(layout.title_lines, 'line')} above the table.")
    return split_body(source, text, layout, shape.long_rows)


def _sheet_with_table(source: Source, sheets: list[str], shape: Shape) -> tuple[str, Layout]:
    layouts = {
        number: layout
        for number, text in enumerate(sheets, 1)
        if (layout := find_layout(text, shape))
    }
    numbers = [number for number in layouts if layouts[number].header_rows] or list(layouts)
    if not numbers:
        raise source.error(f"no table was found; {shape.expected}.")
    if len({sheets[number - 1] for number in numbers}) > 1:
        raise source.error(
            f"sheets {', '.join(map(str, numbers))} each hold such a table; "
            f"choose one with the reading option sheet, such as sheet={numbers[0]}."
        )
    return sheets[numbers[0] - 1], layouts[numbers[0]]


def without_cut_row(table: Table) -> Table:
    """A log that stops in the middle of a line would end in 9 where 95 was meant."""
    if not table.ends_mid_line or not any(map(_ends_short, table.columns)):
        return table
    table.source.warn("its last line is cut short and was left out.")
    columns = (
        replace(column, blocks=(*column.blocks[:-1], column.blocks[-1].rpartition("\n")[0]))
        for column in table.columns
    )
    return replace(table, columns=tuple(columns), lines=table.lines[:-1])


def _ends_short(column: Column) -> bool:
    cells = column.blocks[-1].rsplit("\n", 101)[1:] if column.blocks else []
    lengths = [len(re.split("[.,]", cell.strip())[0]) for cell in cells]
    return len(lengths) > 10 and lengths[-1] < min(lengths[:-1])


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


def sheet_texts(source: Source) -> list[str]:
    """The text of each sheet, or of the one that the options choose."""
    data = file_bytes(source.path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            is_xlsx = data.startswith(XLSX_MAGIC)
            sheets = _xlsx_sheets(source, data) if is_xlsx else _xls_sheets(data)
            return [_as_text(source, rows) for _, rows in _chosen(source, list(sheets))]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in zip, XML or BIFF code
        raise source.error("is damaged, has a password, or is no Excel workbook.") from error


def _chosen(source: Source, sheets: list[Sheet]) -> list[Sheet]:
    wanted = source.options.sheet
    if wanted is None:
        return sheets
    named = [sheet for sheet in sheets if sheet[0].casefold() == wanted.casefold()]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == wanted]
    if not named and not numbered:
        raise source.error(
            f"has no sheet '{wanted}'; set the reading option sheet to 1 to {len(sheets)}."
        )
    return named or numbered


def _xlsx_sheets(source: Source, data: bytes) -> Iterator[Sheet]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_WORKBOOK_BYTES:
            raise source.error(_TOO_LARGE)
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table
        yield sheet.title, (map(_xlsx_value, row) for row in sheet.iter_rows())


def _xlsx_value(cell: object) -> object:
    value, shown_as = getattr(cell, "value", None), getattr(cell, "number_format", None)
    if isinstance(value, int) and shown_as and set(shown_as) == {"0"}:
        return str(value).zfill(len(shown_as))  # an id shown as 007
    return value


def _xls_sheets(data: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value_of(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(value_of, row) for row in sheet.get_rows())


def _as_text(source: Source, rows: Iterable[Iterable[object]]) -> str:
    text, cell_count = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [_spelled(value) for value in row]
        cell_count += len(cells) + 1
        if cell_count > limits.MAX_WORKBOOK_CELLS:
            raise source.error(_TOO_LARGE)
        writer.writerow(cells if any(cells) else [])
    return text.getvalue()


def _spelled(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{int(minutes // 60):02}:{int(minutes % 60):02}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).splitlines())
