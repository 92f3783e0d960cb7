"""Tables with named columns: quotes, trades, or anything."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qlext import checks
from qlext.files import spelling
from qlext.files.columns import Body, Column
from qlext.files.sheets import ReadOptions, Row, Sheet, read_options, read_sheet

_REMARKS = ("note", "notes", "source", "comment", "comments", "remark", "remarks", "description")
_HEADER_ROWS = 50


@dataclass(frozen=True)
class Field:
    """`kind` is text, code (upper case), word (lower case), number, tenor, date, or rate: a decimal whose size
    should not exceed `limit`. The limit may go by the value of the `type` column."""

    kind: str
    required: bool = True
    limit: float | Mapping[str, float] = math.inf


class Record(dict[str, Any]):
    """A row's values by column name, without those that are missing."""

    place: str


def read_records(
    path: str | os.PathLike[str],
    fields: Mapping[str, Field],
    options: ReadOptions,
    key: Sequence[str] = (),
    strict: bool = False,
) -> list[Record]:
    """Rows are distinct in the `key` columns. If `strict`, a column that would go unused is an error; if not, a row
    whose rate is missing (a quote that was not available) is left out with a warning."""
    sheet, names = read_sheet(path, options), {spelling.header_key(name): name for name in fields}
    header = max(sheet.rows[:_HEADER_ROWS], key=lambda row: len(names.keys() & map(_key, row.cells)))
    body, columns = _body(sheet, header), {}
    for position, cell in enumerate(header.cells):
        if (name := names.get(_key(cell))) in columns:
            raise sheet.error(header, f"there are two columns {name!r}; remove one")
        if name is not None:
            columns[name] = Column(position, cell)
    unknown = [cell for cell in header.cells if cell and _key(cell) not in (*names, *_REMARKS)]
    if missing := [name for name, field in fields.items() if field.required and name not in columns]:
        raise sheet.error(
            header, f"the column {missing[0]!r} is missing; add it{checks.suggestion(missing[0], unknown)}"
        )
    if strict and unknown:
        hint = checks.suggestion(unknown[0], fields)
        raise sheet.error(header, f"the column {unknown[0]!r} is unknown; remove it, or call it 'note'{hint}")
    values: dict[str, list[Any]] = {}
    for name in sorted(columns, key=lambda name: fields[name].kind == "rate"):
        values[name] = _typed(body, columns[name], fields[name], values.get("type"))
    records, rows = [], []
    for position, row in enumerate(body.rows):
        record = Record({name: column[position] for name, column in values.items() if not pd.isna(column[position])})
        record.place = sheet.place(row)
        absent = [name for name, field in fields.items() if field.required and name not in record]
        if absent and (strict or any(fields[name].kind not in ("rate", "number") for name in absent)):
            raise sheet.error(row, f"{absent[0]} is empty; fill it in or remove the row")
        if absent:
            body.warn(row, f"{absent[0]} has no value, so the row is left out")
        else:
            records.append(record)
            rows.append(row)
    if not key:
        return records
    body.rows, keys = rows, [tuple(record.get(name) for name in key) for record in records]
    return [records[n] for n in body.without_duplicates(keys, records, [" ".join(map(str, k)) for k in keys])]


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Any CSV or xlsx table, with its headers in lower_snake_case. The options are those of `read_series`.

    A column becomes numbers, dates or tenors ("3 Mo" is "3M") if most of its cells are, and otherwise stays text.
    """
    if "duplicates" in options:
        raise checks.InputError("read_table keeps every row; leave out duplicates, or use read_series")
    sheet = read_sheet(path, read_options(options))
    widest = max(sum(map(bool, row.cells)) for row in sheet.rows[:_HEADER_ROWS])
    header = next(row for row in sheet.rows if sum(map(bool, row.cells)) >= max(widest - 1, min(widest, 2)))
    body, table = _body(sheet, header), {}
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
        table[name] = (
            body.numbers(column, sheet.options.units) if kind == "number" else _typed(body, column, Field(kind), None)
        )
        if kind == "date":
            table[name] = pd.to_datetime(table[name])
    return pd.DataFrame(table)


def _key(cell: str) -> str:
    return spelling.header_key(re.sub(r"[\s_]+(in )?(bps?|percent)$", "", cell.lower()))


def _body(sheet: Sheet, header: Row) -> Body:
    """The rows under the header, without repeats of it, comments, and a note at the foot."""
    keys = list(map(_key, header.cells))
    rows = [
        row
        for row in sheet.rows
        if row.number > header.number and (_key(row.cells[0]) != keys[0] or list(map(_key, row.cells)) != keys)
    ]

    def is_remark(row: Row) -> bool:
        return len(header.cells) > 1 and len(row.cells) == 1 and (row.cells[0].startswith("#") or " " in row.cells[0])

    return Body(
        sheet,
        [row for row in rows if not is_remark(row) or any(mark in row.cells[0] for mark in "\t;|")],
        len(header.cells),
    )


def _typed(body: Body, column: Column, field: Field, types: list[Any] | None) -> list[Any]:
    if field.kind == "rate":
        limit = field.limit
        return body.rates(
            column, [limit.get(kind, math.inf) for kind in types or ()] if isinstance(limit, Mapping) else limit
        )
    readers: dict[str, Any] = {"number": body.numbers, "date": body.dates, "tenor": body.tenors}
    if field.kind in readers:
        return readers[field.kind](column)
    texts = body.texts(column)
    if field.kind == "text":
        return texts
    present = [None if text is None or spelling.is_missing(text) else text for text in texts]
    if field.kind == "code":
        return [text and re.sub(r"[\s/]", "", text).upper() for text in present]
    return [text and re.sub(r"[\s_-]+", "_", text).lower() for text in present]
