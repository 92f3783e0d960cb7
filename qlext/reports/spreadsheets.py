"""Tables as CSV and as one workbook, in which users' text stays text."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from qlext.jobs.result import JobResult
from qlext.reports import xlsx
from qlext.reports.tables import AS_GIVEN, Presentation, ReportTable
from qlext.reports.wording import NOT_COMPUTED, decimals_for
from qlext.reports.xlsx import Style, Worksheet, cell

_FORMULA_STARTS = ("=", "+", "-", "@")
_SHEET_NAME_LENGTH = 28  # Excel's 31, less room for the number of a further sheet
_MAX_WIDTH = 120


def csv_content(frame: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula has an apostrophe in front."""

    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS) else value

    flat = frame.reset_index()
    for name in flat.select_dtypes(exclude=["number", "bool", "datetime"]):
        flat[name] = flat[name].map(guarded)
    text = flat.rename(columns=guarded).to_csv(index=False)
    return text.encode("utf-8-sig", "backslashreplace")  # the mark tells Excel the encoding


def workbook_content(result: JobResult, tables: dict[str, ReportTable]) -> bytes:
    """A sheet of contents, then a sheet for each table under its file's name, or several if it is too long."""
    sheets, presentations, length = [], {}, xlsx.MAX_ROWS - 1
    for name, table in tables.items():
        for part, start in enumerate(range(0, max(len(table.frame), 1), length), 1):
            title = name[:_SHEET_NAME_LENGTH] + (f" {part}" if part > 1 else "")
            sheets.append(_sheet(title, table.frame.iloc[start : start + length], table.presentation))
            presentations[title] = table.presentation
    return xlsx.workbook([_contents(result, presentations), *sheets])


def _contents(result: JobResult, presentations: dict[str, Presentation]) -> Worksheet:
    basis = "As of {valuation_date}. Results are in {currency}, and errors are standard errors.".format(**result.run)
    heading = [
        [cell(result.title, Style.TITLE)],
        [cell(basis)],
        [],
        [cell(name, Style.HEADER) for name in ("sheet", "table", "note")],
    ]
    rows = [
        [cell(name, Style.LINK), cell(presentation.title), cell(presentation.note)]
        for name, presentation in presentations.items()
    ]
    links = [(f"A{number}", name) for number, name in enumerate(presentations, len(heading) + 1)]
    return Worksheet("contents", [24, 36, _MAX_WIDTH], heading + rows, links=links)


def _sheet(name: str, frame: pd.DataFrame, presentation: Presentation) -> Worksheet:
    columns = {str(key): column for key, column in frame.reset_index().items()}
    header = [cell(key, Style.HEADER) for key in columns]
    rows = zip(*(_cells(key, column, presentation) for key, column in columns.items()), strict=True)
    widths = [_width(key, column) for key, column in columns.items()]
    return Worksheet(name, widths, itertools.chain([header], rows), frozen_columns=frame.index.nlevels)


def _cells(name: str, column: pd.Series, presentation: Presentation) -> Iterator[str]:
    if not pd.api.types.is_float_dtype(column):
        return map(functools.lru_cache(typed=True)(cell), column)  # names and dates repeat
    style = Style.AMOUNT if presentation.marks_not_computed or decimals_for(column) <= 2 else Style.SMALL
    style = Style.PERCENT if presentation.is_percent(name) else Style.PLAIN if name in AS_GIVEN else style
    missing = cell(NOT_COMPUTED if presentation.marks_not_computed else None, Style.REMARK)
    return (missing if math.isnan(value) else cell(value, style) for value in column)


def _width(name: str, column: pd.Series) -> int:
    if pd.api.types.is_float_dtype(column):
        return max(len(name) + 4, len(f"{column.abs().max():,.2f}") + 3, 14)
    return min(max([len(name), *(len(str(value)) for value in column.unique())]) + 4, _MAX_WIDTH)
