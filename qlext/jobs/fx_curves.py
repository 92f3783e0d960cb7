"""Discount curves implied by FX forward points and cross-currency basis swaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.files.problems import AlreadyReported, Problems
from qlext.files.records import Record
from qlext.jobs.curves import Curve
from qlext.jobs.indexes import Conventions
from qlext.market.conventions import fx_value_date
from qlext.market.dates import as_date, as_period, model_time, today
from qlext.market.indexes import OVERNIGHT

FX_CURVE_TABLES = ("fx_forwards", "xccy_basis")
RESET_FIXING_DAYS = 2
OVERNIGHT_LEG_TENOR = "3M"
_NEXT_DAY_AGAINST_USD = ("CAD", "KZT", "PHP", "PKR", "RUB", "TRY")
# By the pair's second currency. Elsewhere the size of a point differs between screens.
_FOUR_DECIMALS = "AUD BRL CAD CHF CNH CNY DKK EUR GBP HKD ILS MXN NOK NZD PLN RON SEK SGD TRY USD ZAR"
_PIPS = dict.fromkeys(_FOUR_DECIMALS.split(), 1e-4) | {"JPY": 1e-2}
_LARGEST_BASIS = 0.02


def usual_spot_days(pair: str) -> int:
    codes = {pair[:3], pair[3:]}
    return 1 if "USD" in codes and codes.intersection(_NEXT_DAY_AGAINST_USD) else 2


def usual_spot_date(pair: str, conventions: Conventions) -> ql.Date:
    codes, days = (pair[:3], pair[3:]), usual_spot_days(pair)
    own = [conventions.calendar(code) for code in codes if conventions.has_own_calendar(code)]
    date = fx_value_date(*codes, days)
    if not own:
        return date
    latest = max(date, *(calendar.advance(today(), days, ql.Days) for calendar in own))
    return _settlement_calendar(pair, conventions).adjust(latest)


def _settlement_calendar(pair: str, conventions: Conventions) -> ql.Calendar:
    calendars = [conventions.calendar(code) for code in (pair[:3], pair[3:]) if code != "USD"]
    return ql.JointCalendar(*calendars, ql.UnitedStates(ql.UnitedStates.FederalReserve))


@dataclass(frozen=True)
class FxQuotes:
    """One pair's quotes. `spot` is for exchange on `spot_date`."""

    pair: str
    spot: float
    spot_date: ql.Date
    forwards: list[Record]
    basis: list[Record]
    conventions: Conventions
    problems: Problems

    def implied_curve(
        self, currency: str, known: Curve, local: Curve | None, index: Callable[[str, str], Any]
    ) -> Curve:
        """That of `currency`, given the other's. `index` gives a currency's index on its projection curve.

        Beyond the last quote, it keeps its zero spread over the `local` curve.
        """
        rebased = ql.RelinkableYieldTermStructureHandle(known.handle.currentLink())
        helpers = self._helpers(known, rebased, currency != self.pair[:3], index)
        curve = ql.PiecewiseLogLinearDiscount(today(), [helper for _, helper in helpers.values()], ql.Actual365Fixed())
        curve.enableExtrapolation()
        try:
            # QuantLib sizes constant notionals at the rate for exchange today, and the market at the spot rate.
            # The two agree once the known curve has the other's discount factor on the spot date.
            for _ in range(3 if any(record.get("resets") == "NO" for record in self.basis) else 0):
                scale = curve.discount(self.spot_date) / known.handle.discount(self.spot_date)
                dates = [date for date in (self.spot_date, *known.dates) if date >= max(self.spot_date, today() + 1)]
                rebased.linkTo(Curve.through({d: scale * known.handle.discount(d) for d in dates}).handle.currentLink())
            discounts = dict(curve.nodes()[1:])
        except RuntimeError as error:
            raise InputError(
                f"no {currency} curve fits the {self.pair} quotes; check their units. QuantLib: {error}"
            ) from None
        reference = local or known
        spreads = {
            date: math.log(reference.handle.discount(date) / discount) / model_time(date)
            for date, discount in discounts.items()
        }
        for date, (record, _) in helpers.items():
            if date > today() + 20 and abs(spreads[date]) > (_LARGEST_BASIS if local else 0.6):
                other = "its own" if local else "the other currency's"
                message = (
                    f"it puts the {currency} rate {spreads[date]:+.1%} from {other} curve; check its units and sign"
                )
                self.problems.doubt(record.place, message, f"basis {self.pair}")
        if local is not None:
            last = max(discounts)
            for date in (*(date for date in local.dates if date > last), max(last, *local.dates) + 365):
                discounts[date] = local.handle.discount(date) * math.exp(-spreads[last] * model_time(date))
        implied = Curve.through(discounts)
        return implied._replace(dates=implied.dates[:-1]) if local else implied

    def _helpers(
        self, known: Curve, rebased: Any, is_first_known: bool, index: Callable[[str, str], Any]
    ) -> dict[ql.Date, tuple[Record, Any]]:
        """By their last dates. Where a forward and a basis swap end together, the forward stays."""
        errors, helpers = self.problems.error_count, dict[ql.Date, tuple[Record, Any]]()
        for record in (*self.forwards, *self.basis):
            with self.problems.at(record.place):
                if "spread" in record:
                    discount = rebased if record.get("resets") == "NO" else known.handle
                    helper = self._basis_helper(record, discount, is_first_known, index)
                elif (helper := self._forward_helper(record, known, is_first_known)) is None:
                    continue
                first, _ = helpers.setdefault(helper.pillarDate(), (record, helper))
                if first is not record:
                    message = f"it ends on {helper.pillarDate().ISO()}, as does {first.place}, so it is left out"
                    self.problems.doubt(record.place, message)
        if self.problems.error_count > errors:
            raise AlreadyReported
        return helpers

    def _points(self, record: Record) -> float:
        """In the pair's own units."""
        if "points" not in record:
            if record["term"] in ("ON", "TN"):
                raise InputError(f"{record['term']} is a swap before the spot date; give its points")
            return checks.positive("outright", record["outright"]) - self.spot
        pip = record.get("pip", _PIPS.get(self.pair[3:]))
        if pip is None:
            raise InputError(
                f"the size of a point of {self.pair} is not standard; give it in a column pip, such as 0.01"
            )
        points = record["points"] * checks.positive("pip", pip)
        if abs(record.get("outright", self.spot + points) - self.spot - points) > 1e-4 * self.spot:
            raise InputError(
                f"the points give an outright of {self.spot + points:.6g}, but it is {record['outright']}; correct one"
            )
        return points

    def _forward_helper(self, record: Record, known: Curve, is_first_known: bool) -> Any:
        calendar, term = _settlement_calendar(self.pair, self.conventions), record["term"]
        points, start, near_rate = self._points(record), self.spot_date, self.spot
        tomorrow = min(calendar.advance(today(), 1, ql.Days), self.spot_date)
        if term == "ON":
            later = [self._points(row) for row in self.forwards if row["term"] == "TN" and tomorrow < self.spot_date]
            start, end, near_rate = today(), tomorrow, self.spot - sum(later) - points
        elif term == "TN":
            start, end, near_rate = tomorrow, self.spot_date, self.spot - points
        elif isinstance(term, str):
            period = as_period("term", "1D" if term == "SN" else term)
            in_months = period.units() in (ql.Months, ql.Years)
            end = calendar.advance(start, period, ql.ModifiedFollowing if in_months else ql.Following, in_months)
        else:
            end = as_date("term", term)
        if end <= start:
            self.problems.doubt(record.place, f"it does not end after {start.ISO()}, so it is left out")
            return None
        checks.positive("the forward rate that the points give", near_rate + points)
        # The dates are settled above by the market's rule, so the helper only counts calendar days to them.
        return ql.FxSwapRateHelper(
            ql.makeQuoteHandle(points),
            ql.makeQuoteHandle(near_rate),
            ql.Period(end - start, ql.Days),
            start - today(),
            ql.NullCalendar(),
            ql.Unadjusted,
            False,
            is_first_known,
            known.handle,
        )

    def _basis_helper(
        self, record: Record, discount: Any, is_first_known: bool, index: Callable[[str, str], Any]
    ) -> Any:
        first, second = codes = self.pair[:3], self.pair[3:]
        major = next((code for code in ("USD", "EUR") if code in codes), None)
        if major is None and "spread_on" not in record:
            raise InputError(f"either leg of {self.pair} could pay the spread; give its currency in a column spread_on")
        spread_on = checks.one_of("spread_on", record.get("spread_on", second if major == first else first), codes)
        resets = checks.one_of("resets", record.get("resets", second if spread_on == first else first), (*codes, "NO"))
        indexes = [
            index(record.get(column, OVERNIGHT), code) for column, code in zip(("index", "index_2"), codes, strict=True)
        ]
        frequencies = [cross_currency_tenor(each).frequency() for each in indexes]
        calendar = ql.JointCalendar(*map(self.conventions.calendar, codes))
        terms = (
            ql.makeQuoteHandle(record["spread"]),
            as_period("term", record["term"]),
            RESET_FIXING_DAYS,
            calendar,
            ql.ModifiedFollowing,
            False,
            *indexes,
            discount,
            is_first_known,
            spread_on == first,
        )
        if resets == "NO":
            return ql.ConstNotionalCrossCurrencyBasisSwapRateHelper(*terms, frequencies[0], 0, frequencies[1])
        return ql.MtMCrossCurrencyBasisSwapRateHelper(
            *terms, resets == first, frequencies[0], 0, frequencies[1], RESET_FIXING_DAYS, calendar
        )


def cross_currency_tenor(index: Any) -> ql.Period:
    """How often a leg of a cross-currency swap pays."""
    return ql.Period(OVERNIGHT_LEG_TENOR) if isinstance(index, ql.OvernightIndex) else index.tenor()
