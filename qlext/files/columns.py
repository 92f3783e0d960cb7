"""Reading a column of cells as one type, with the whole file as evidence for what each cell means."""

import datetime
import functools
import math
import warnings
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from qlext.errors import QlextWarning
from qlext.files import spelling
from qlext.files.sheets import UNITS, Row, Sheet


class Column(NamedTuple):
    position: int
    header: str


class Body:
    """A sheet's data rows. Each method gives one value for each row, and NaN or None for a missing one."""

    def __init__(self, sheet: Sheet, rows: list[Row], width: int | None) -> None:
        self.sheet, self.rows, self.options = sheet, rows, sheet.options
        for row in rows:
            if width is not None and len(row.cells) > width:
                raise sheet.error(
                    row,
                    f"it has {len(row.cells)} cells but the header has {width}. Name every column, and put quotation "
                    f"marks around a value that contains {sheet.delimiter or ','!r}",
                )

    def warn(self, row: Row | None, message: str) -> None:
        warnings.warn(f"{self.sheet.place(row)}: {message}", QlextWarning, stacklevel=2)

    def texts(self, column: Column) -> list[str | None]:
        texts = [str(row.cell(column.position)) or None for row in self.rows]
        if self.sheet.encoding_is_a_guess and (
            odd := [n for n, text in enumerate(texts) if text and not text.isascii()]
        ):
            self.warn(self.rows[odd[0]], f"{texts[odd[0]]!r} was read as Windows-1252; set encoding if that is wrong")
        return texts

    def tenors(self, column: Column) -> list[str | None]:
        return self._parsed(column, spelling.read_tenor, "a tenor such as 3M or 10Y")

    def numbers(self, column: Column, units: str | None = None) -> list[float]:
        """As decimals. `units` applies to cells that have no unit sign of their own."""
        cells, values = self._parsed(column, spelling.read_number, "a number"), []
        mark = self._settle(column, cells, self.options.decimal, lambda: self._file_mark, "decimal ('.' or ',')")
        marked = next((row for row, cell in zip(self.rows, cells, strict=True) if cell and cell.divisor), None)
        for row, cell in zip(self.rows, cells, strict=True):
            if cell and marked and not cell.divisor and not units and cell.readings[mark]:
                raise self.sheet.error(
                    row,
                    f"{column.header} {row.cell(column.position)!r} has no unit sign but row {marked.number} has; "
                    "add it, or set units to 'decimal', 'percent' or 'bp'",
                )
            values.append(
                float(cell.readings[mark] / Decimal(cell.divisor or UNITS[units or "decimal"])) if cell else math.nan
            )
        return values

    def rates(self, column: Column, limits: float | Sequence[float]) -> list[float]:
        """Decimals whose size should stay within `limits`. If most do not, the units are in doubt."""
        units = spelling.header_units(column.header) or self.options.units
        values = self.numbers(column, units)
        limits = limits if isinstance(limits, Sequence) else [limits] * len(values)
        large = [n for n, (value, limit) in enumerate(zip(values, limits, strict=True)) if abs(value) > limit]
        if large:
            row, cell = self.rows[large[0]], self.rows[large[0]].cell(column.position)
            reading = f"{column.header} {cell!r} is read as {values[large[0]]:.1%}"
            has_sign = (number := spelling.read_number(cell)) is not None and number.divisor
            if not units and not has_sign and 2 * len(large) >= sum(not math.isnan(value) for value in values):
                raise self.sheet.error(
                    row, f"{reading}, which is implausible. Set units to 'percent', 'bp' or 'decimal'"
                )
            self.warn(row, f"{reading}, which is implausible" + (f" (and {len(large) - 1} more)" if large[1:] else ""))
        return values

    def dates(self, column: Column, in_the_past: bool = False) -> list[datetime.date | None]:
        cells = self._parsed(column, lambda cell: spelling.read_date(cell) or spelling.read_serial_date(cell), "a date")
        order = self._settle(column, cells, self.options.dayfirst, lambda: self._file_order, "dayfirst (true or false)")
        dates = [cell and cell.readings[order] for cell in cells]
        if in_the_past:  # 54 is 1954 in a history
            future = datetime.date.today().year + 10
            dates = [
                d.replace(d.year - 100) if c and c.has_short_year and d.year > future else d
                for c, d in zip(cells, dates, strict=True)
            ]
        return dates

    def without_duplicates(self, keys: Sequence[Hashable], values: Sequence[Any], names: Sequence[Any]) -> list[int]:
        """The positions to keep. A repeat with the same value goes quietly; a conflict needs the option."""
        kept: dict[Hashable, int] = {}
        for position, key in enumerate(keys):
            first = kept.setdefault(key, position)
            if values[first] != values[position] and self.options.duplicates is None:
                raise self.sheet.error(
                    self.rows[position],
                    f"{names[position]} is also in row {self.rows[first].number}, with another value. "
                    "Remove one, or set duplicates to 'first' or 'last'",
                )
            if self.options.duplicates == "last":
                kept[key] = position
        return sorted(kept.values())

    def _parsed(self, column: Column, parse: Callable[[str], Any], expected: str) -> list[Any]:
        values = []
        for row in self.rows:
            cell = row.cell(column.position)
            values.append(None if spelling.is_missing(cell) else parse(cell))
            if values[-1] is None and not spelling.is_missing(cell):
                raise self.sheet.error(row, f"{column.header} is {cell[:60]!r}; give {expected}")
        return values

    def _settle(self, column: Column, cells: list[Any], given: Any, from_file: Callable[[], Any], option: str) -> Any:
        """The one reading that holds for the whole column: given, proved by a cell, or proved elsewhere in the file."""
        present = [(row, cell) for row, cell in zip(self.rows, cells, strict=True) if cell]
        proof = next(((row, cell) for row, cell in present if len(cell.readings) == 1), None)
        choice = given if given is not None or proof is None else next(iter(proof[1].readings))
        for row, cell in present:
            text = f"{column.header} {row.cell(column.position)!r}"
            if choice is None and len(set(cell.readings.values())) > 1 and (choice := from_file()) is None:
                first, second = cell.readings.values()
                raise self.sheet.error(row, f"{text} could be {first} or {second}; set {option}")
            if choice is not None and choice not in cell.readings:
                other = (
                    f"the option {option.split()[0]}"
                    if given is not None or proof is None
                    else f"row {proof[0].number}"
                )
                raise self.sheet.error(row, f"{text} is written the other way round from {other}; write all alike")
        return next((next(iter(cell.readings)) for _, cell in present), None) if choice is None else choice

    @functools.cached_property
    def _file_mark(self) -> str | None:
        cells = [number for row in self.rows for cell in row.cells if (number := spelling.read_number(cell))]
        marks = {cell.mark for cell in cells} - {None}
        if not marks and self.sheet.delimiter == ",":  # then 1.234 is the usual thing, and only "1,234" is in doubt
            return (
                None
                if any("," in cell and spelling.read_number(cell) for row in self.rows for cell in row.cells)
                else "."
            )
        return marks.pop() if len(marks) == 1 else None

    @functools.cached_property
    def _file_order(self) -> bool | None:
        cells = (spelling.read_date(cell) for row in self.rows for cell in row.cells)
        orders = {next(iter(cell.readings)) for cell in cells if cell and len(cell.readings) == 1}
        return orders.pop() if len(orders) == 1 else None
