"""What trades need of ORE's conventions.xml: definitions of indexes, and the spot days of currency pairs."""

import os
from typing import NamedTuple

import QuantLib as ql

from qlext.errors import InputError, blame
from qlext.jobs.ore import spellings
from qlext.jobs.ore.elements import Element, read_elements
from qlext.market.indexes import OVERNIGHT, IndexTerms


class SwapTerms(NamedTuple):
    """The swap behind a CMS rate. One on an overnight index needs only `index_name` and `spot_days`."""

    index_name: str
    spot_days: int | None = None
    calendar: ql.Calendar | None = None
    fixed_tenor: ql.Period | None = None
    fixed_day_counter: ql.DayCounter | None = None
    rolling: int = ql.ModifiedFollowing


class FxTerms(NamedTuple):
    spot_days: int
    calendar: ql.Calendar


class OreConventions:
    """An entry is read only when a trade needs it, since the file also has those of curves and other assets."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._path = path
        self._entries: dict[tuple[str, str], Element] = {}
        self._pairs: dict[frozenset[str], Element] = {}
        for entry in read_elements(path, "Conventions") if path is not None else ():
            self._entries[entry.tag, entry.get("Id", str.upper, "")] = entry
            if entry.tag == "FX":
                codes = frozenset(entry.get(name, str, "") for name in ("SourceCurrency", "TargetCurrency"))
                self._pairs.setdefault(codes, entry)

    def index(self, name: str, tenor: str) -> IndexTerms | None:
        entry = self._entries.get(("OvernightIndex" if tenor == OVERNIGHT else "IborIndex", name.upper()))
        if entry is None:
            return None
        with blame(f"{self._path}, {name}"):
            return IndexTerms(
                entry.get("FixingCalendar", spellings.calendar),
                entry.get("SettlementDays", spellings.days),
                entry.get("DayCounter", spellings.day_counter),
                entry.get("BusinessDayConvention", spellings.rolling, ql.Following),
                entry.get("EndOfMonth", spellings.flag, False),
            )

    def swap(self, name: str) -> SwapTerms | None:
        if (entry := self._entries.get(("SwapIndex", name.upper()))) is None:
            return None
        with blame(f"{self._path}, {name}"):
            key = entry.get("Conventions", str.upper)
            if (swap := self._entries.get(("OIS", key))) is not None:
                return SwapTerms(swap.get("Index", str), swap.get("SpotLag", spellings.days))
            if (swap := self._entries.get(("Swap", key))) is None or swap.has("FloatFrequency"):
                raise InputError(f"its conventions {key} are not those of a plain Swap or an OIS; add such an entry")
            return SwapTerms(
                index_name=swap.get("Index", str),
                calendar=entry.get("FixingCalendar", spellings.calendar, None)
                or swap.get("FixedCalendar", spellings.calendar),
                fixed_tenor=ql.Period(swap.get("FixedFrequency", spellings.frequency)),
                fixed_day_counter=swap.get("FixedDayCounter", spellings.day_counter),
                rolling=swap.get("FixedConvention", spellings.rolling),
            )

    def fx(self, first: str, second: str) -> FxTerms | None:
        if (entry := self._pairs.get(frozenset((first, second)))) is None:
            return None
        with blame(f"{self._path}, {first}{second}"):
            calendar = entry.get("AdvanceCalendar", spellings.calendar, spellings.currency_calendar(first, second))
            return FxTerms(entry.get("SpotDays", spellings.days), calendar)
