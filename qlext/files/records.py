"""The rows of a table whose columns are known: quotes, trades or counterparties."""

import functools
import math
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from qlext import checks
from qlext.errors import InputError
from qlext.files import spelling
from qlext.files.columns import Body, Column
from qlext.files.fields import Field, Layout, Table
from qlext.files.headers import Header, data_rows, is_remark, read_header, unfolded
from qlext.files.problems import Place, Problems
from qlext.files.sheets import UNITS, Number, ReadOptions, Row, read_sheet

_NUMERIC = ("number", "amount", "threshold", "rate", "fraction")
_UNLIMITED = ("inf", "infinite", "infinity", "unlimited", "\u221e")
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?|sum", re.IGNORECASE)


class Record(dict[str, Any]):
    """A row's values by our names, without those that are missing."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.extras: dict[str, str] = {}  # the user's own cells, by header
        self.faults: set[str] = set()  # the columns whose errors have been noted
        self.marks: dict[str, str] = {}  # the currency written in an amount, by column
        self.renamed: dict[str, tuple[str, Any]] = {}  # by column: the one that it stands for here, and its value


class Records(NamedTuple):
    rows: list[Record]
    extra_columns: tuple[str, ...] = ()
    is_matrix: bool = False


def read_records(
    path: str | os.PathLike[str], table: Table, options: ReadOptions, layout: Layout, problems: Problems
) -> Records:
    """Faults of the header and the cells go to `problems`. A file that cannot be read at all is an error."""
    _check_layout(layout, table)
    sheet = read_sheet(path, options, table.max_rows)
    long_form = unfolded(sheet, table, layout)
    sheet = long_form or sheet
    header = read_header(sheet, table, layout, problems)
    required = [header.columns.get(name) for name, field in table.fields.items() if field.required]
    needs_one_cell = table.is_strict and required == [Column(0, header.row.cells[0])]
    rows = data_rows(sheet, header.row, problems, lone_cells=needs_one_cell)
    if len(rows) > table.max_rows:
        raise sheet.error(None, f"it has {len(rows):,} rows, and the limit is {table.max_rows:,}; split the job")
    if not header.is_sound and len(header.columns) < 2:
        return Records([])
    body = Body(sheet, rows, len(header.row.cells), problems)
    body.rows = [row for row in body.rows if not _is_total(body, row, table)]
    columns = _laid_out(body, header, layout)
    records = [Record(sheet.place(row)) for row in body.rows]
    if table.type_column in columns:  # first, since it decides what other cells mean
        _fill(body, records, columns[table.type_column], table.type_column, table, layout)
    renamed = _renamed(table, records)
    for name, column in columns.items():
        if name in renamed:
            _fill_renamed(body, records, column, name, table, layout)
        elif (rival := columns.get(table.fields[name].unless)) is not None:
            _fill_unless(body, records, column, rival, name, table, layout)
        elif name != table.type_column:
            _fill(body, records, column, name, table, layout)
    carried = [column for column in header.extras if table.carries and not is_remark(column, layout)]
    for column in carried:
        for record, text in zip(records, body.texts(column), strict=True):
            record.extras[column.header] = text or ""
    extra_columns = tuple(dict.fromkeys(column.header for column in carried))
    return Records(_complete(body, records, table, columns), extra_columns, is_matrix=long_form is not None)


def _check_layout(layout: Layout, table: Table) -> None:
    for option in ("columns", "words", "defaults", "units"):
        for name, value in getattr(layout, option).items():
            if name not in table.fields:
                is_reversed = option == "columns" and value in table.fields
                advice = f'; write {value} = "{name}"' if is_reversed else spelling.hint(name, table.fields)
                raise InputError(f"{option} has the key {name!r}, but the keys are {', '.join(table.fields)}{advice}")
    for name, units in layout.units.items():
        checks.one_of(f"units.{name}", units, UNITS)
        if table.fields[name].kind not in ("rate", "fraction"):
            raise InputError(f"units has the key {name}, which is not a rate; remove it")


def _is_total(body: Body, row: Row, table: Table) -> bool:
    """An export's line of sums."""
    first = next(filter(None, row.cells))
    if not table.is_strict or not _TOTAL.fullmatch(first):
        return False
    if not all(spelling.read_amount(cell) for cell in row.cells if cell and cell is not first):
        return False
    body.warn(row, f"the row {first!r} is taken as a sum of the others, and left out", "total")
    return True


def _laid_out(body: Body, header: Header, layout: Layout) -> dict[str, Column]:
    """Put the job's words and defaults into the rows. A default for an absent column adds one."""
    columns, width = dict(header.columns), len(header.row.cells)
    for name in layout.defaults:
        if name not in columns:
            columns[name], width = Column(width, name), width + 1
    for name in columns.keys() & {*layout.words, *layout.defaults}:
        words = {spelling.word_key(word): meaning for word, meaning in layout.words.get(name, {}).items()}
        position, default = columns[name].position, layout.defaults.get(name, "")
        default = Number(default) if type(default) in (int, float) else str(default)
        for row in body.rows:
            row.cells.extend([""] * (width - len(row.cells)))
            cell = row.cells[position]
            row.cells[position] = words.get(spelling.word_key(cell), cell) if cell else default
    return columns


def _renamed(table: Table, records: list[Record]) -> set[str]:
    """The columns that stand for another in some row."""
    if table.renames is None:
        return set()
    return {name for kind in {record.get(table.type_column) for record in records} for name in table.renames(kind)}


def _fill_renamed(body: Body, records: list[Record], column: Column, name: str, table: Table, layout: Layout) -> None:
    """Read each cell as what it is in its own row. `_complete` moves it there, once that column has been read."""
    assert table.renames is not None
    groups: dict[str, list[int]] = {}
    for position, record in enumerate(records):
        if table.type_column in record:  # otherwise there is no telling what the cell is
            groups.setdefault(table.renames(record[table.type_column]).get(name, name), []).append(position)
    for target, positions in groups.items():
        part = body.part([body.rows[n] for n in positions])
        _fill(part, [records[n] for n in positions], column, name, table, layout, stands_for=target)


def _fill_unless(
    body: Body, records: list[Record], column: Column, rival: Column, name: str, table: Table, layout: Layout
) -> None:
    positions = []
    for position, row in enumerate(body.rows):
        if spelling.is_missing(row.cell(rival.position)):
            positions.append(position)
        elif not spelling.is_missing(row.cell(column.position)):
            body.warn(row, f"{column.header} is not used, since {rival.header} is given")
    _fill(body.part([body.rows[n] for n in positions]), [records[n] for n in positions], column, name, table, layout)


def _fill(
    body: Body, records: list[Record], column: Column, name: str, table: Table, layout: Layout, stands_for: str = ""
) -> None:
    """Put the file's `column` into the records as our column `name`, or as the one that this `stands_for`."""
    assert body.problems is not None
    target = stands_for or name
    field, values = table.fields[target], None
    kinds = [record.get(table.type_column) for record in records]
    with body.problems.at(body.sheet.place(None)):
        values = _typed(body, column, field, kinds, layout.units.get(target))
    for position, (row, record) in enumerate(zip(body.rows, records, strict=True)):
        value, cell = None if values is None else values[position], row.cell(column.position)
        if value is None or value != value:  # missing, as None or NaN
            if cell and (values is None or (row.number, column.position) in body.faults):
                record.faults.add(target)
            continue
        if value and field.only_for and kinds[position] not in (field.only_for, None):
            remedy = f"empty the cell, or make the {table.type_column} {field.only_for}"
            body.refuse(
                row, column, f"{column.header} is {cell!r}, which a {kinds[position]} row does not use; {remedy}"
            )
        if target == name:
            record[name] = value
        else:
            record.renamed[name] = target, value
        if field.kind in ("amount", "threshold") and (mark := spelling.currency_mark(cell)):
            record.marks[target] = mark
        if size := _unusual_size(value, field, kinds[position]):
            reading = f" is read as {100 * value:.4g}%, which" if field.kind in ("rate", "fraction") else ""
            message = f"{column.header} {cell!r}{reading} is unusually {size}; check its units"
            body.warn(row, message, f"{size} {name} as {target}")


def _unusual_size(value: Any, field: Field, kind: str | None) -> str | None:
    """The word "small" or "large", if it is. A value over the field's limit has had its warning."""
    usual, limit = _for_kind(field.usual, kind, None), _for_kind(field.limit, kind, math.inf)
    if not usual or not value or usual[0] <= abs(value) <= usual[1] or abs(value) > limit:
        return None
    return "small" if abs(value) < usual[0] else "large"


def _for_kind(setting: Any, kind: Any, otherwise: Any) -> Any:
    return setting.get(kind, otherwise) if isinstance(setting, Mapping) else setting


def _typed(body: Body, column: Column, field: Field, kinds: list[Any], units: str | None) -> list[Any]:
    units = units or spelling.header_units(column.header)
    match field.kind:
        case "rate":
            limits = [_for_kind(field.limit, kind, math.inf) for kind in kinds]
            if units is None and (field.takes_bp or body.options.units != "bp"):
                units = body.options.units
            return body.rates(column, limits, units, field.other_cause)
        case "fraction":
            return body.fractions(column, units)
        case "number":
            return body.numbers(column)
        case "amount":
            return body.numbers(column, read=spelling.read_amount)
        case "threshold":
            return body.numbers(column, read=_read_threshold)
        case "date":
            return body.dates(column)
        case "tenor":
            return body.tenors(column)
        case "frequency":
            return body.parsed(column, spelling.read_frequency, "a tenor such as 6M, or a word such as Quarterly")
        case "term":
            return _terms(body, column, field)
    return _texts(body, column, field)


def _read_threshold(cell: str) -> spelling.NumberCell | None:
    if cell.lower() in _UNLIMITED:
        return spelling.NumberCell(dict.fromkeys(".,", Decimal("inf")), None)
    return spelling.read_amount(cell)


def _terms(body: Body, column: Column, field: Field) -> list[Any]:
    def is_date(row: Row) -> bool:
        cell = row.cell(column.position)
        return bool(spelling.read_date(cell) or spelling.read_serial_date(cell))

    dates = iter(body.part([row for row in body.rows if is_date(row)]).dates(column))
    others = body.part([row for row in body.rows if not is_date(row)])
    tenors = iter(others.parsed(column, field.parse or spelling.read_tenor, "a tenor such as 3M or 10Y, or a date"))
    return [next(dates if is_date(row) else tenors) for row in body.rows]


def _texts(body: Body, column: Column, field: Field) -> list[Any]:
    @functools.cache
    def read(text: str) -> Any:
        if field.kind != "text" and spelling.is_missing(text):
            return None
        if field.kind == "code":
            text = re.sub(r"[\s/]", "", spelling.folded(text)).upper()
        if field.parse is not None:
            return field.parse(text)
        return re.sub(r"[\s_-]+", "_", text).lower() if field.kind == "word" else text

    values = []
    for row, text in zip(body.rows, body.texts(column), strict=True):
        try:
            values.append(text and read(text))
        except InputError as error:
            body.refuse(row, column, f"{column.header} is {str(text)[:60]!r}; {error}")
            values.append(None)
    return values


def _complete(body: Body, records: list[Record], table: Table, columns: dict[str, Column]) -> list[Record]:
    """Those with all that is required, once each. A strict table keeps faulty rows too."""
    kept, rows = [], []
    has_quotes = bool(columns.keys() & table.quotes)
    for row, record in zip(body.rows, records, strict=True):
        _move_renamed(record)
        absent = [name for name, field in table.fields.items() if field.required and name not in record]
        for name in absent:
            if name in columns and name not in record.faults:
                if not table.is_strict and table.fields[name].kind in _NUMERIC:
                    body.warn(row, f"{name} has no value, so the row is left out")
                else:
                    body.refuse(row, None, f"{name} is empty; fill it in or remove the row")
            record.faults.add(name)
        if table.quotes and not record.keys() & table.quotes and not record.faults:
            if has_quotes:
                name = next(name for name in table.quotes if name in columns)
                body.warn(row, f"{name} has no value, so the row is left out")
        elif table.is_strict or not record.faults:
            kept.append(record)
            rows.append(row)
    if not table.key:
        return kept
    keys = [tuple(record.get(name) for name in table.key) for record in kept]
    keys = [key if not record.faults else (*key, record.place) for key, record in zip(keys, kept, strict=True)]
    labels = [" ".join(str(part) for part in key if part is not None) for key in keys]
    return [kept[n] for n in body.part(rows).without_duplicates(keys, kept, labels)]


def _move_renamed(record: Record) -> None:
    """A cell goes to the column that it stands for. If that says otherwise it stays, for the reader to object to."""
    for name, (target, value) in record.renamed.items():
        if record.setdefault(target, value) != value:
            record[name] = value
