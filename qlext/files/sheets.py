"""Files as rows of cells: text in any usual encoding and delimiter, and xlsx workbooks."""

import codecs
import csv
import datetime
import io
import math
import os
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from qlext import checks
from qlext.errors import InputError
from qlext.files.problems import Place, PlacedError

MAX_BYTES = 100 * 2**20
MAX_ROWS = 2_000_000
_MAX_UNPACKED_BYTES = 5 * MAX_BYTES
_MAX_CELLS = 50_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
UNITS = {"decimal": 1.0, "percent": 100.0, "bp": 10_000.0}


@dataclass(frozen=True)
class ReadOptions:
    """What settles an ambiguous file. None means: tell from the file, or stop and say why."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    units: str | None = None
    duplicates: str | None = None

    def __post_init__(self) -> None:
        choices: dict[str, Any] = {
            "decimal": ".,",
            "dayfirst": (True, False),
            "units": UNITS,
            "duplicates": ("first", "last"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                checks.one_of(name, getattr(self, name), allowed)


class Number(str):
    """A workbook's numeric cell, in Python's spelling. A percent format shows that its units are settled."""

    is_percentage = False


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything, without their trailing empty cells."""

    name: str
    rows: list[Row]
    options: ReadOptions
    delimiter: str = ""
    encoding_is_a_guess: bool = False

    def error(self, row: Row | None, message: str) -> InputError:
        return PlacedError.at(self.place(row), message)

    def place(self, row: Row | None) -> Place:
        return Place(self.name, None if row is None else row.number)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            content = b"" if (size := os.fstat(file.fileno()).st_size) > MAX_BYTES else file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path") from None
    if max(size, len(content)) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB; split it")
    return content


def decode(name: str, content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    encoding = encoding or next((found for mark, found in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and 3 * content[:400].count(0) > len(content[:400]):
        encoding = "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").translate(_INVISIBLE), False
    except (LookupError, UnicodeError) as error:
        if encoding is not None:
            raise InputError(f"{name} is not {encoding} text ({error}); set encoding, or save it as UTF-8") from None
    return content.decode("cp1252", errors="replace").translate(_INVISIBLE), True


def read_sheet(path: str | os.PathLike[str], options: ReadOptions, max_rows: float = math.inf) -> Sheet:
    """Text with more than `max_rows` rows of several cells, besides a header, is refused before it is parsed."""
    name, content = str(Path(path)), read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file; save it as xlsx or CSV")
    is_workbook = content.startswith(b"PK\x03\x04")
    sheet = _workbook(name, content, options) if is_workbook else _text(name, content, options, max_rows)
    if not sheet.rows:
        raise sheet.error(None, "it is empty; give a header and at least one row")
    return sheet


def _row(number: int, cells: list[str]) -> list[Row]:
    while cells and not cells[-1]:
        cells.pop()
    return [Row(number, cells)] if cells else []


def _text(name: str, content: bytes, options: ReadOptions, max_rows: float) -> Sheet:
    text, guessed = decode(name, content, options.encoding)
    if "\0" in (text := text.rstrip("\0")):
        raise InputError(f"{name} is not text; give a CSV or xlsx file, or set encoding")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows; split it")
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.IGNORECASE)
    delimiter, rows = declared[1] if declared else _delimiter(text), []
    if text.count("\n") > max_rows:
        mark = re.escape(delimiter)
        count = len(re.findall(rf"(?m)^[^#\n]*?[^\s{mark}]{mark}+[^\s{mark}]", text)) - 1
        if count > max_rows:
            message = f"it has {count:,} rows, and the limit is {max_rows:,}; split the job"
            raise Sheet(name, [], options).error(None, message)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        start, plain = 1, _plain if "=" in text else str.strip
        for cells in reader:
            if reader.line_num - start > 20:
                raise csv.Error("a quotation mark is not closed")
            rows += _row(start, list(map(plain, cells)))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {start}: {error}; check its quotation marks") from None
    return Sheet(name, rows[1:] if declared else rows, options, delimiter, guessed)


def _plain(cell: str) -> str:
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep text as text


def _delimiter(text: str) -> str:
    """Commas also stand in numbers and titles, so another delimiter wins if it splits about as many lines."""
    lines = [re.sub(r'"[^"]*"', "", line).strip(" ") for line in text[:200_000].splitlines()[:500]]
    split = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    return next(mark for mark, count in split.items() if count >= 0.6 * max(split.values()) and (count or mark == ","))


def _workbook(name: str, content: bytes, options: ReadOptions) -> Sheet:
    import openpyxl  # slow to import

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than the limit of {_MAX_UNPACKED_BYTES // 2**20} MB; split it")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that do not touch values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), True, data_only=only) for only in (True, False)
            )
            title = _chosen_sheet(name, values, options.sheet)
            return Sheet(f"{name} (sheet {title!r})", _worksheet_rows(name, values[title], formulas[title]), options)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{name} is not a readable xlsx workbook ({error}); save it again, or as CSV") from None


def _chosen_sheet(name: str, workbook: Any, wanted: str | None) -> str:
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # some writers state them wrongly, which would cut rows off
    if wanted is not None:
        return checks.one_of(f"the sheet of {name}", wanted, workbook.sheetnames)
    visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
    used = [sheet.title for sheet in visible if any(cell is not None for row in sheet.values for cell in row)]
    if len(used) > 1:
        raise InputError(f"{name} has the sheets {', '.join(map(repr, used))}; choose one with the option sheet")
    return used[0] if used else workbook.sheetnames[0]


def _worksheet_rows(name: str, values: Any, formulas: Any) -> list[Row]:
    formulas.reset_dimensions()
    rows, count = [], 0
    for number, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if (count := count + len(cells)) > _MAX_CELLS or number > MAX_ROWS:
            raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows or {_MAX_CELLS:,} cells; split it")
        for cell, source in zip(cells, sources, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                raise InputError(f"{name}, row {number}: a formula has no saved value; open the workbook and save it")
        rows += _row(number, [_cell_text(cell) for cell in cells])
    return rows


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = Number(repr(int(value)) if float(value).is_integer() else repr(value))
        number.is_percentage = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return number
    return "" if value is None else str(value).translate(_INVISIBLE).strip()
