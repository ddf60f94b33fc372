"""Excel sheets as comma-separated text, so that they take the same path as any table."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator

from apneaflow.formats import limits
from apneaflow.formats.raw_input import file_bytes
from apneaflow.formats.sniff import XLSX_MAGIC
from apneaflow.formats.source import Source
from apneaflow.shared.errors import InputError

_TOO_LARGE = "is too large a workbook; save the table as CSV."

Sheet = tuple[str, Iterable[Iterable[object]]]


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
