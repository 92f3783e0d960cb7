"""Discount curves and FX spots by currency."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError, QlextWarning
from qlext.market.handles import CurveLike, DailyCurve, QuoteLike, as_curve, as_quote, quote_value
from qlext.market.snapshot import CurveSnapshot

_WORTHLESS = 1e-100  # a spot whose logarithm exists


def currency_code(name: str, value: Any) -> str:
    code = value.code() if isinstance(value, ql.Currency) and not value.empty() else value
    if not (isinstance(code, str) and len(code) == 3 and code.isalpha() and code.isupper()):
        raise InputError(f"{name} is {value!r}; give a currency code of three capitals, such as 'USD'")
    return code


def split_pair(name: str, pair: Any) -> tuple[str, str]:
    """("EUR", "USD") from "EURUSD" or "EUR/USD": the foreign currency, then the one its price is in."""
    letters = pair.replace("/", "") if isinstance(pair, str) else ""
    if not (len(letters) == 6 and letters.isalpha() and letters.isupper()) or letters[:3] == letters[3:]:
        raise InputError(f"{name} is {pair!r}; give a currency pair such as 'EURUSD' (dollars per euro)")
    return letters[:3], letters[3:]


class Market:
    """Discount curves and FX spots, held as handles and read afresh by each calculation.

    "EURUSD" is dollars per euro, for exchange today. Either direction of a pair is accepted, and crosses are
    chained to the base currency. A number in place of a curve is a flat continuous rate.
    """

    def __init__(
        self,
        base_currency: str,
        discount_curves: Mapping[str, CurveLike],
        fx_spots: Mapping[str, QuoteLike] | None = None,
    ) -> None:
        self.base_currency = currency_code("base_currency", base_currency)
        self.discount_curves = {
            currency_code("a key of discount_curves", code): as_curve(f"the {code} discount curve", curve)
            for code, curve in discount_curves.items()
        }
        self.fx_spots = {pair: as_quote(f"the {pair} spot", spot) for pair, spot in (fx_spots or {}).items()}
        self._check_has_curve(self.base_currency)
        self.currencies = (self.base_currency, *(code for code in self.discount_curves if code != self.base_currency))
        self._routes = self._find_routes()
        for pair, spot in (fx_spots or {}).items():
            if not isinstance(spot, ql.Quote | ql.QuoteHandle):
                checks.non_negative(f"the {pair} spot", spot)

    def spot(self, currency: str) -> float:
        """Base currency per unit of `currency`."""
        self._check_has_curve(currency)
        spot = 1.0
        for pair, power in self._routes[currency]:
            name = f"the {pair} spot"
            value = quote_value(name, self.fx_spots[pair])
            if value == 0 and power > 0:
                warnings.warn(f"{name} is zero, so {currency} is taken to be worthless", QlextWarning, stacklevel=2)
                value = _WORTHLESS
            spot *= checks.positive(name, value) ** power
        return spot

    def observables(self) -> list[Any]:
        return [*self.discount_curves.values(), *self.fx_spots.values()]

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles as today's numbers."""
        curves = {code: CurveSnapshot.of(curve) for code, curve in self.discount_curves.items()}
        return Market, (
            self.base_currency,
            curves,
            {pair: quote_value(pair, spot) for pair, spot in self.fx_spots.items()},
        )

    def _check_has_curve(self, currency: str) -> None:
        if currency not in self.discount_curves:
            known = ", ".join(self.discount_curves) or "none"
            raise InputError(f"the market has no discount curve for {currency} (it has {known}); add one")

    def _find_routes(self) -> dict[str, list[tuple[str, int]]]:
        routes: dict[str, list[tuple[str, int]]] = {self.base_currency: []}
        unused = {pair: split_pair("a key of fx_spots", pair) for pair in self.fx_spots}
        while pair := next((pair for pair, codes in unused.items() if routes.keys() & codes), None):
            foreign, domestic = unused.pop(pair)
            if foreign in routes and domestic in routes:
                raise InputError(f"the {pair} spot already follows from the other fx_spots; remove one of them")
            known, new, power = (domestic, foreign, 1) if domestic in routes else (foreign, domestic, -1)
            routes[new] = [*routes[known], (pair, power)]
        for code in self.currencies:
            if code not in routes:
                raise InputError(f"the market has no FX spot for {code}; add '{code}{self.base_currency}' to fx_spots")
        return routes


def cross_spot(market: Market, foreign: str, domestic: str) -> float:
    """Units of `domestic` for one of `foreign`."""
    return market.spot(foreign) / market.spot(domestic)


def read_curves(market: Market) -> dict[str, DailyCurve]:
    """The market's curves as they are now. They must share one reference date, today or earlier."""
    named = {code: (f"the {code} discount curve", market.discount_curves[code]) for code in market.currencies}
    linked = [(name, curve.referenceDate()) for name, curve in named.values() if curve]
    for (first, first_date), (second, second_date) in itertools.pairwise(linked):
        if first_date != second_date:
            raise InputError(
                f"{first} is dated {first_date.ISO()} but {second} is dated {second_date.ISO()}; "
                "build both on the evaluation date"
            )
    return {code: DailyCurve(*entry) for code, entry in named.items()}
