"""Finding a table's header, and which of our columns each of its cells names."""

import functools
import re
from dataclasses import replace
from typing import NamedTuple

from qlext.files import spelling
from qlext.files.columns import Column
from qlext.files.fields import Layout, Matrix, Table
from qlext.files.problems import Problems, listed
from qlext.files.sheets import Row, Sheet

HEADER_ROWS = 50
_REMARKS = ("note", "notes", "source", "comment", "comments", "remark", "remarks", "description")
# Common in exports, and no slip for a column of ours however near they are.
_USUAL_EXTRAS = ("trader", "dealer", "tradedate", "dealdate", "book", "desk", "site", "state", "country")
_CONTRACT_TERMS = re.compile(
    r"\b(barrier|knock\w*|amorti\w+|callable|break|cap|floor|premium|fees?|leverage|arrears|stub|spread|margin|strike"
    r"|freq\w*|lookback|lockout|lag|threshold|day ?count)\b"
)


class Header(NamedTuple):
    row: Row
    columns: dict[str, Column]  # by our name
    extras: list[Column]  # the user's own
    is_sound: bool


@functools.lru_cache(maxsize=2**14)  # the search for a header looks at the same cells several times
def column_key(cell: str) -> str:
    return spelling.header_key(re.sub(r"[\s_]+(in )?(bps?|percent)$", "", cell.lower()).replace("#", "no"))


def data_rows(sheet: Sheet, header: Row, problems: Problems | None = None, lone_cells: bool = False) -> list[Row]:
    """The rows under the header, without repeats of it and comments.

    Words alone in the first column are a heading or a note, unless `lone_cells` can be whole rows.
    """
    keys = list(map(column_key, header.cells))
    rows, remarks = [], []
    for row in sheet.rows:
        if row.number <= header.number or (len(row.cells) == len(keys) and _is_repeat(row, keys)):
            continue
        text = row.cells[0]
        is_lone = len(keys) > 1 and len(row.cells) == 1 and not any(mark in text for mark in "\t;|")
        if not is_lone or not (text.startswith("#") or (" " in text and not lone_cells)):
            rows.append(row)
        elif not text.startswith("#"):
            remarks.append(row)
    for row in remarks:  # among the data, a line with figures may be a row that has lost its delimiters
        is_data = row.cells[0].count(",") > 2 or (rows and row.number < rows[-1].number)
        if problems is not None and is_data and re.search(r"\d", row.cells[0]):
            message = f"{row.cells[0][:60]!r} is in one cell, so it is taken as a remark and left out"
            problems.doubt(sheet.place(row), message, "remark")
    return rows


def _is_repeat(row: Row, keys: list[str]) -> bool:
    return all(column_key(cell) == key for cell, key in zip(row.cells, keys, strict=True))


def known_headers(table: Table, layout: Layout) -> dict[str, str]:
    """Our name for each key, from the loosest claim to the firmest."""
    names = {
        column_key(alias): name
        for name, field in table.fields.items()
        for alias in field.aliases.split(",")
        if alias.strip()
    }
    names |= {column_key(name): name for name in table.fields}
    names = {key: name for key, name in names.items() if name not in layout.columns}
    for header in layout.extra:
        names.pop(column_key(header), None)
    return names | {column_key(header): name for name, header in layout.columns.items()}


def header_row(sheet: Sheet, names: dict[str, str]) -> Row:
    return max(sheet.rows[:HEADER_ROWS], key=lambda row: len(names.keys() & map(column_key, row.cells)))


def read_header(sheet: Sheet, table: Table, layout: Layout, problems: Problems) -> Header:
    names = known_headers(table, layout)
    row, errors = header_row(sheet, names), problems.error_count
    place = sheet.place(row)
    claims: dict[str | None, list[Column]] = {}
    for position, cell in enumerate(row.cells):
        claims.setdefault(names.get(column_key(cell)), []).append(Column(position, cell))
    extras, columns = claims.pop(None, []), {}
    for name, rivals in claims.items():
        assert name is not None
        exact = [column for column in rivals if column_key(column.header) == column_key(name)]
        columns[name] = (exact or rivals)[0]
        extras += [column for column in rivals if column != columns[name]]
        # Any of two references can name a trade, but two dates or amounts are two different trades.
        is_settled = name == "id" or (len(exact) == 1 and not table.is_strict)
        if len(exact) > 1:
            problems.error(place, f"there are two columns {name!r}; remove one")
        elif len(rivals) > 1 and not is_settled:
            problems.error(
                place,
                f"{listed(repr(column.header) for column in rivals)} could each be the column {name!r}; choose one in "
                f'the job, as in columns = {{ {name} = "{columns[name].header}" }}',
            )
    absent = [name for name in table.fields if name not in columns and name not in layout.defaults]
    missing = [name for name in absent if table.fields[name].required or name in layout.columns]
    if table.quotes and set(table.quotes) <= set(absent):
        missing.append(table.quotes[0])
    unknown = [column for column in extras if column_key(column.header) not in names]
    for name in missing:
        headers = [column.header for column in unknown]
        near = spelling.near_miss(layout.columns.get(name, name), headers)
        unknown = [column for column in unknown if column.header != near]
        remedy = f"rename {near!r}" if near else "add it"
        problems.error(
            place,
            f"the column {layout.columns.get(name, name)!r} is missing; {remedy}, or give its header in the job, as in "
            f'columns = {{ {name} = "{near or "..."}" }}',
        )
    is_sound = problems.error_count == errors
    accepted = []
    for column in sorted(extras if is_sound else unknown):
        errors = problems.error_count
        _judge_extra(sheet, row, column, table, layout, problems)
        if column.header and problems.error_count == errors:
            accepted.append(column)
    if is_sound:
        _name_extras(sheet, row, accepted, table, layout, problems)
    return Header(row, columns, accepted, is_sound)


def is_remark(column: Column, layout: Layout) -> bool:
    """A column of notes is neither named nor carried, unless the job lists it."""
    return (key := column_key(column.header)) in _REMARKS and key not in map(column_key, layout.extra)


def _is_declared(column: Column, layout: Layout) -> bool:
    return column_key(column.header) in (*_REMARKS, *map(column_key, layout.extra))


def _filled_cells(sheet: Sheet, header: Row, column: Column) -> list[str]:
    cells = (row.cell(column.position) for row in sheet.rows if row.number > header.number)
    return [cell for cell in cells if not spelling.is_missing(cell)]


def _judge_extra(sheet: Sheet, header: Row, column: Column, table: Table, layout: Layout, problems: Problems) -> None:
    """Object to a column that may well change a value."""
    place, key = sheet.place(header), column_key(column.header)
    if not column.header:
        if cells := _filled_cells(sheet, header, column):
            problems.doubt(place, f"column {column.position + 1} has no header, so its {cells[0]!r} is not used")
        return
    if not table.is_strict or key in _USUAL_EXTRAS or _is_declared(column, layout):
        return
    names = known_headers(table, layout)
    if key in names or key in known_headers(table, Layout()):
        return  # another column was chosen in its place
    own = f'if it does not bear on the value, list it in the job, as in extra = ["{column.header}"]'
    near = spelling.near_miss(key, names) if len(key) > 3 else None
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", column.header).lower()
    if near is not None:
        problems.error(place, f"the column {column.header!r} is unknown; {own}. Did you mean {names[near]!r}?")
    elif _CONTRACT_TERMS.search(words) and any(
        cell.lower() not in ("0", "no", "n", "false") for cell in _filled_cells(sheet, header, column)
    ):
        problems.error(
            place,
            f"the column {column.header!r} is unknown, and looks like a term of the contract. If it is one of ours, "
            f"map it under the file's `columns`; {own}",
        )


def _name_extras(
    sheet: Sheet, header: Row, extras: list[Column], table: Table, layout: Layout, problems: Problems
) -> None:
    place, present = sheet.place(header), {column_key(cell) for cell in header.cells}
    if headers := [column.header for column in extras if not _is_declared(column, layout)]:
        fate = "carried into the results, but not priced" if table.carries else "not used"
        near = (
            "" if table.is_strict else next(filter(None, (spelling.hint(cell, table.fields) for cell in headers)), "")
        )
        problems.doubt(
            place,
            f"{'the column' if len(headers) == 1 else 'the columns'} {listed(map(repr, headers), 50)} "
            f"{'is' if len(headers) == 1 else 'are'} {fate}; if that is right, say so under the file's `extra`{near}",
        )
    if absent := [name for name in layout.extra if column_key(name) not in present]:
        problems.doubt(place, f"there is no column {listed(map(repr, absent))}, which the job lists under `extra`")


def unfolded(sheet: Sheet, table: Table, layout: Layout) -> Sheet | None:
    """A matrix as a table with one row for each of its filled cells, or None if the sheet is no matrix."""
    matrix, names = table.matrix, known_headers(table, layout)
    named = {names.get(column_key(cell)) for cell in header_row(sheet, names).cells}
    if matrix is None or named & {*table.quotes, matrix.value}:
        return None
    for header in sheet.rows[:HEADER_ROWS]:
        if any(map(spelling.read_number, header.cells)):
            continue
        for across, is_label in matrix.axes.items():
            labels = {n: _label(cell) for n, cell in enumerate(header.cells) if column_key(cell) not in names}
            labels = {n: label for n, label in labels.items() if is_label(label)}
            others = [cell for n, cell in enumerate(header.cells) if n not in labels]
            if len(labels) > 1 or (labels and all(not cell or column_key(cell) in names for cell in others)):
                return _unfold(sheet, header, matrix, across, labels, names)
    return None


def _label(cell: str) -> str:
    return re.sub(r"\s*[(\[](%|bps?)[)\]]$", "", cell, flags=re.IGNORECASE)


def _unfold(
    sheet: Sheet, header: Row, matrix: Matrix, across: str, labels: dict[int, str], names: dict[str, str]
) -> Sheet:
    body = data_rows(sheet, header)
    if len(labels) == len(header.cells):  # the side's labels come last, under an empty cell
        header = Row(header.number, [*header.cells, ""])
    kept = {n: cell for n, cell in enumerate(header.cells) if n not in labels}
    corner = min(labels) - 1 if min(labels) else min(kept)
    units = {spelling.header_units(header.cells[n]) for n in labels}
    if len(units) > 1:
        raise sheet.error(header, "the matrix's headers differ in their units; write all alike")
    unit = units.pop()
    if names.get(column_key(kept[corner])) in (None, across):  # blank, or a caption such as "Expiry / Tenor"
        unit = unit or spelling.header_units(kept[corner])
        taken = {across, *(names.get(column_key(cell)) for cell in kept.values())}
        side = body[0].cell(corner) if body else ""
        fitting = (name for name, is_label in matrix.axes.items() if name not in taken and is_label(side))
        kept[corner] = next(fitting, kept[corner])
    rows = [Row(header.number, [*kept.values(), across, f"{matrix.value} ({unit})" if unit else matrix.value])]
    for row in body:
        if len(row.cells) > len(header.cells):
            raise sheet.error(row, f"it has {len(row.cells)} cells but the header has {len(header.cells)}")
        rows += [
            Row(row.number, [*map(row.cell, kept), label, row.cell(n)])
            for n, label in labels.items()
            if not spelling.is_missing(row.cell(n))
        ]
    return replace(sheet, rows=rows)
