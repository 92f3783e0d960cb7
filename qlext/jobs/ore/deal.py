"""What the reader of one type of trade is given, and the register of those readers."""

from collections.abc import Callable
from typing import Any, TypeVar

import QuantLib as ql

from qlext.instruments.linear import Payment
from qlext.instruments.netting_set import TradeLike
from qlext.jobs.ore import spellings
from qlext.jobs.ore.elements import Element
from qlext.jobs.ore.market import OreMarket


class Deal:
    """One trade while it is read: it gathers what the job and the report need to know of it."""

    def __init__(self, market: OreMarket) -> None:
        self.market = market
        self.currencies: set[str] = set()
        self.last_date = ql.Date.minDate()
        self.cells: dict[str, Any] = {}  # under the names of a table's columns
        self.doubts: list[str] = []

    def doubt(self, message: str) -> None:
        if message not in self.doubts:
            self.doubts.append(message)

    def currency(self, element: Element, name: str) -> str:
        code = element.get(name, spellings.currency)
        self.currencies.add(code)
        return code

    def lasts_to(self, date: ql.Date) -> ql.Date:
        self.last_date = max(self.last_date, date)
        return date

    def describe(self, **cells: Any) -> None:
        """The first value of each cell stays."""
        self.cells = cells | self.cells

    def premiums(self, element: Element, side: int) -> list[Payment]:
        """The long side pays. There are two spellings."""
        parts = [(part, "") for part in element.optional("Premiums").children("Premium")]
        if element.get("PremiumAmount", spellings.number, 0.0):
            parts.append((element, "Premium"))
        else:
            element.skip("PremiumCurrency", "PremiumPayDate")
        return [
            Payment(
                -side * part.get(f"{prefix}Amount", spellings.number),
                self.currency(part, f"{prefix}Currency"),
                self.lasts_to(part.get(f"{prefix}PayDate", spellings.date)),
            )
            for part, prefix in parts
        ]


Builder = TypeVar("Builder", bound=Callable[[Element, Deal], TradeLike])
BUILDERS: dict[str, Callable[[Element, Deal], TradeLike]] = {}


def builds(*trade_types: str) -> Callable[[Builder], Builder]:
    """Registers a function from a trade's data element to what a netting set may hold."""

    def register(builder: Builder) -> Builder:
        BUILDERS.update(dict.fromkeys(trade_types, builder))
        return builder

    return register


def payment_dates(option: Element, exercise_dates: list[ql.Date]) -> list[ql.Date] | None:
    """When each exercise is settled, if the option's `PaymentData` say so."""
    if (data := option.child("PaymentData")) is None:
        return None
    if (rules := data.child("Rules")) is None:
        return sorted(data.values("Dates", "Date", spellings.date))
    rules.get("RelativeTo", spellings.one_of("Expiry", "Exercise"), None)  # the same for an option not yet exercised
    calendar, lag = rules.get("Calendar", spellings.calendar), rules.get("Lag", spellings.days)
    rolling = rules.get("Convention", spellings.rolling)
    return [calendar.advance(date, lag, ql.Days, rolling) for date in exercise_dates]
