"""Any table, with each column's type told from its cells."""

import os
import re
from typing import Any

import pandas as pd

from qlext import checks
from qlext.files import spelling
from qlext.files.columns import Body, Column
from qlext.files.headers import HEADER_ROWS, data_rows
from qlext.files.sheets import read_options, read_sheet


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Any CSV or xlsx table, with its headers in lower_snake_case. The options are those of `read_series`.

    A column becomes numbers, dates or tenors ("3 Mo" is "3M") if most of its cells are, and otherwise stays text.
    """
    if "duplicates" in options:
        raise checks.InputError("read_table keeps every row; leave out duplicates, or use read_series")
    sheet = read_sheet(path, read_options(options))
    widest = max(sum(map(bool, row.cells)) for row in sheet.rows[:HEADER_ROWS])
    header = next(row for row in sheet.rows if sum(map(bool, row.cells)) >= max(widest - 1, min(widest, 2)))
    body, table = Body(sheet, data_rows(sheet, header), len(header.cells)), dict[str, Any]()
    for position, cell in enumerate(header.cells):
        column, name = (
            Column(position, cell),
            re.sub(r"[\W_]+", "_", cell.lower()).strip("_") or f"column_{position + 1}",
        )
        if name in table:
            raise sheet.error(header, f"there are two columns {name!r}; rename one")
        cells = [row.cell(position) for row in body.rows if not spelling.is_missing(row.cell(position))]
        tests: dict[str, Any] = {
            "number": spelling.read_number,
            "date": spelling.read_date,
            "tenor": spelling.read_tenor,
        }
        kind = next((kind for kind, test in tests.items() if 2 * sum(map(bool, map(test, cells))) > len(cells)), "text")
        if kind == "number":
            table[name] = body.numbers(column, sheet.options.units)
        elif kind == "date":
            table[name] = pd.to_datetime(body.dates(column))
        else:
            table[name] = body.tenors(column) if kind == "tenor" else body.texts(column)
    return pd.DataFrame(table)
