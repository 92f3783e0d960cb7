"""ORE's file of fixings: a date, an index and a value on each line."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import QuantLib as ql

from qlext.errors import InputError
from qlext.files.problems import Place, Problems
from qlext.files.sheets import MAX_ROWS
from qlext.jobs.ore import spellings
from qlext.jobs.ore.elements import read_text
from qlext.market.dates import today

_SEPARATOR = re.compile(r"[\s,;]+")


class Fixing(NamedTuple):
    value: float
    place: Place


FixingsByIndex = dict[str, dict[ql.Date, Fixing]]  # by the index's name in capitals


def has_ore_layout(text: str, name: str) -> bool:
    """A table has a header, where ORE's file begins with a fixing. An empty file is ORE's if it is called .txt."""
    if (first := next(_lines(text), None)) is None:
        return name.lower().endswith(".txt")
    try:
        return _is_rate_or_fx(_read_line(first[1])[1]) or name.lower().endswith(".txt")
    except InputError:
        return False


def read_fixings(
    path: str | os.PathLike[str], fixings: FixingsByIndex, problems: Problems, encoding: str | None = None
) -> None:
    """Add those up to today to `fixings`. As in ORE, the first of two values for one day holds."""
    now = today()
    for count, (row, line) in enumerate(_lines(read_text(path, encoding))):
        if count == MAX_ROWS:
            raise InputError(
                f"it has more than the limit of {MAX_ROWS:,} lines; remove the fixings that are not needed"
            )
        place = Place(str(path), row)
        with problems.at(place):
            date, name, value = _read_line(line)
            if (
                date <= now
                and fixings.setdefault(name.upper(), {}).setdefault(date, Fixing(value, place)).value != value
            ):
                problems.doubt(place, f"{name} has another value for {date.ISO()} above, which is used", "repeated")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for row, line in enumerate(text.splitlines(), 1):
        if (content := line.strip(" \t,;")) and not content.startswith("#"):
            yield row, content


def _read_line(line: str) -> tuple[ql.Date, str, float]:
    cells = [cell.strip('"') for cell in _SEPARATOR.split(line)]
    try:
        if len(cells) < 3 or (len(cells) > 3 and _is_rate_or_fx(cells[1])):  # an equity's name may have spaces
            raise InputError("give a date, an index and a value, as in 2025-01-13 EUR-EURIBOR-6M 0.0265")
        return spellings.date(cells[0]), " ".join(cells[1:-1]), spellings.number(cells[-1])
    except InputError as error:
        raise InputError(f"it is {line[:80]!r}; {error}") from None


def _is_rate_or_fx(name: str) -> bool:
    return bool(re.match(r"(FX|[A-Z]{3})-", name))
