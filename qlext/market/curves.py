"""Discount and projection curves, bootstrapped by QuantLib."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError, QlextWarning
from qlext.market.conventions import fixed_leg_terms, index_currency, swap_spot_days
from qlext.market.dates import PeriodLike, as_period, period_years, today
from qlext.market.handles import CurveLike, QuoteLike, as_curve, as_quote, quote_value
from qlext.market.indexes import as_overnight
from qlext.versions import has_quantlib, require_quantlib

Quotes: TypeAlias = Mapping[PeriodLike | tuple[PeriodLike, PeriodLike], QuoteLike]  # by term, or by start lag and term
_LONGEST_IN_BUSINESS_DAYS = 6


class _Instrument(NamedTuple):
    name: str
    term: ql.Period
    helper: ql.RateHelper


def bootstrap_curve(
    index: ql.IborIndex,
    swaps: Quotes,
    deposits: Quotes | None = None,
    *,
    discount_curve: CurveLike | None = None,
    settlement_days: int | None = None,
    fixed_tenor: PeriodLike | None = None,
    fixed_day_counter: ql.DayCounter | None = None,
) -> ql.YieldTermStructure:
    """Build the curve on which an index reprices par swap rates and deposit rates.

    Parameters
    ----------
    index : ql.IborIndex or ql.OvernightIndex
        An overnight index takes OIS rates and gives a discount curve. An Ibor index gives a projection curve.
    swaps : dict of numbers or quotes
        Par rates as decimals, keyed by term, as "5Y", or by start lag and term, as ``("0D", "1D")``. Lags, and terms
        up to "6D", are business days. Longer terms in days are calendar days.
    deposits : dict of numbers or quotes, optional
        Simple rates on the index's day count, keyed in the same way. Without them the curve is fitted to swaps alone.
    discount_curve : curve, optional
        The curve that discounts the swaps. The default is the one being built.
    settlement_days : int, optional
        The start lag, in business days, of quotes that give none. The default is the index's fixing days. For an
        overnight index it is 2, but 0 in sterling and 1 in Canadian dollars.
    fixed_tenor : str or ql.Period, optional
        The time between the swaps' fixed payments. The default is the currency's convention for each term.
    fixed_day_counter : ql.DayCounter, optional
        The day count of the fixed leg. The default is the currency's convention, or an overnight index's own.

    Returns
    -------
    ql.YieldTermStructure
        A curve of log-linear discount factors, which is extrapolated and follows its quotes and the evaluation date.

    Raises
    ------
    InputError
        If a quote cannot be fitted. The message names it.

    Examples
    --------
    >>> curve = qlext.bootstrap_curve(ql.Estr(), {"1Y": 0.023, "10Y": 0.025})
    >>> round(curve.discount(1.0), 3)
    0.977
    """
    if not isinstance(index, ql.IborIndex):
        raise InputError(f"index is {index!r}; give a QuantLib Ibor or overnight index, such as ql.Estr()")
    index = as_overnight(index)
    lag = None if settlement_days is None else checks.whole("settlement_days", settlement_days, 0)
    discount = None if discount_curve is None else as_curve("discount_curve", discount_curve)
    return CurveBuilder(index, discount, fixed_tenor, fixed_day_counter).curve(
        swaps, {} if deposits is None else deposits, lag
    )


@dataclass(frozen=True)
class CurveBuilder:
    """What `bootstrap_curve` does with checked arguments. A job's curves are for one date, so `is_date_fixed`."""

    index: ql.IborIndex
    discount: ql.YieldTermStructureHandle | None
    fixed_tenor: PeriodLike | None = None
    fixed_day_counter: ql.DayCounter | None = None
    is_date_fixed: bool = False

    def curve(self, swaps: Quotes, deposits: Quotes, lag: int | None = None) -> ql.YieldTermStructure:
        index, lag = self.index, swap_spot_days(self.index) if lag is None else lag
        currency = index_currency(index) or index.familyName()
        kind = "OIS" if isinstance(index, ql.OvernightIndex) else f"{index.tenor()} swap"
        instruments = _instruments(f"{currency} deposit", deposits, lag, self._deposit)
        return _bootstrap(instruments + _instruments(f"{currency} {kind}", swaps, lag, self._swap))

    def _counted(self, lag: int) -> int:
        """The lag to give a helper. On a holiday, QuantLib 1.44 counts from it, and older ones from the next business
        day. A curve that follows the date agrees with the installed one's swaps, and one that does not with 1.44's."""
        is_holiday = not self.index.fixingCalendar().isBusinessDay(today())
        return max(lag - 1, 0) if self.is_date_fixed and is_holiday and not has_quantlib("1.44") else lag

    def _deposit(self, rate: ql.QuoteHandle, lag: int, term: ql.Period) -> ql.RateHelper:
        return self._single_payment(rate, lag, term, self.index.dayCounter())

    def _swap(self, rate: ql.QuoteHandle, lag: int, term: ql.Period) -> ql.RateHelper:
        tenor, day_counter = fixed_leg_terms(self.index, self.fixed_tenor, self.fixed_day_counter, term)
        frequency = tenor.frequency()
        discount = ql.YieldTermStructureHandle() if self.discount is None else self.discount
        if frequency == ql.OtherFrequency:
            raise InputError(f"fixed_tenor is {tenor}; give one that divides the year, such as '3M', '1Y' or '4W'")
        if isinstance(self.index, ql.OvernightIndex):
            if _in_business_days(term):
                return self._single_payment(rate, lag, term, day_counter)
            end_of_month = False if term.units() in (ql.Days, ql.Weeks) or tenor.units() == ql.Weeks else None
            terms = {"telescopicValueDates": True, "paymentFrequency": frequency, "endOfMonth": end_of_month}
            if has_quantlib("1.44"):
                return ql.OISRateHelper(lag, term, rate, self.index, discount, fixedDayCount=day_counter, **terms)
            return ql.OISRateHelper(
                self._counted(lag), term, rate, _accruing_by(day_counter, self.index), discount, **terms
            )
        # Given a lag, QuantLib counts it from a holiday itself, and the first coupon would have fixed the day before.
        own_lag = [] if lag == self.index.fixingDays() else [self._counted(lag)]
        fixed_leg = (self.index.fixingCalendar(), frequency, ql.ModifiedFollowing, day_counter)
        no_spread, no_delay = ql.QuoteHandle(), ql.Period(0, ql.Days)
        return ql.SwapRateHelper(rate, term, *fixed_leg, self.index, no_spread, no_delay, discount, *own_lag)

    def _single_payment(
        self, rate: ql.QuoteHandle, lag: int, term: ql.Period, day_counter: ql.DayCounter
    ) -> ql.RateHelper:
        """A loan at simple interest. QuantLib's deposit helper would ask for a past fixing on a holiday."""
        calendar, currency = self.index.fixingCalendar(), self.index.currency()
        if _in_business_days(term):
            loan = ql.IborIndex("qlext-deposit", term, 0, currency, calendar, ql.Following, False, day_counter)
            return ql.FraRateHelper(rate, ql.Period(lag, ql.Days), loan)
        lag = self._counted(lag)
        if term.units() == ql.Days:  # only a swap counts calendar days
            nightly = ql.OvernightIndex("qlext-deposit", 0, currency, calendar, day_counter)
            once = {"paymentFrequency": ql.Once, "endOfMonth": False}
            end = calendar.advance(calendar.adjust(today()), lag, ql.Days) + term
            if has_quantlib("1.40") or calendar.adjust(end) != calendar.adjust(end, ql.ModifiedFollowing):
                require_quantlib("1.40", f"a deposit of {term} that rolls into the next month")
                once["convention"] = ql.Following
            return ql.OISRateHelper(lag, term, rate, nightly, telescopicValueDates=True, **once)
        rolling = ql.Following if term.units() == ql.Weeks else ql.ModifiedFollowing
        if period_years(term) == period_years(self.index.tenor()):  # the loan is the index's own fixing
            rolling = self.index.businessDayConvention()
        loan = ql.IborIndex(
            "qlext-deposit", term, lag, currency, calendar, rolling, self.index.endOfMonth(), day_counter
        )
        months_to_start, reads_fixings = 0, False
        return ql.FraRateHelper(rate, months_to_start, loan, ql.Pillar.MaturityDate, ql.Date(), reads_fixings)


def _accruing_by(day_counter: ql.DayCounter, index: ql.OvernightIndex) -> ql.OvernightIndex:
    """For helpers whose fixed leg takes the index's day counter. What the other leg pays does not depend on it."""
    if day_counter == index.dayCounter():
        return index
    return ql.OvernightIndex(
        index.familyName(), index.fixingDays(), index.currency(), index.fixingCalendar(), day_counter
    )


def _in_business_days(term: ql.Period) -> bool:
    return term.units() == ql.Days and term.length() <= _LONGEST_IN_BUSINESS_DAYS


def _instruments(
    label: str, quotes: Quotes, default_lag: int, make: Callable[[ql.QuoteHandle, int, ql.Period], ql.RateHelper]
) -> list[_Instrument]:
    instruments = []
    for key, rate in quotes.items():
        lag, term = key if isinstance(key, tuple) else (f"{default_lag}D", key)
        name = f"the {term} {label} rate"
        start, quote = as_period(f"the start of {name}", lag), as_quote(name, rate)
        if start.length() and start.units() != ql.Days:
            raise InputError(f"the start of {name} is {lag!r}; give the spot lag in days, such as '2D'")
        name = f"{name} of {quote_value(name, quote):g}"
        period = as_period(f"a {label} term", term).normalized()
        try:
            instruments.append(_Instrument(name, period, make(quote, start.length(), period)))
        except RuntimeError as error:
            raise InputError(f"{name} cannot be used ({error}); check its term") from None
    return instruments


def _one_for_each_pillar(instruments: list[_Instrument]) -> list[_Instrument]:
    """In order of their pillars. Where holidays bring two short quotes to one date, the longer term stays."""
    by_pillar: dict[ql.Date, _Instrument] = {}
    for instrument in sorted(instruments, key=lambda each: period_years(each.term)):
        pillar = instrument.helper.pillarDate()
        if shorter := by_pillar.get(pillar):
            clash = f"{shorter.name} and {instrument.name} both end on {pillar.ISO()}"
            if period_years(shorter.term) == period_years(instrument.term):
                raise InputError(f"{clash}; remove one")
            warnings.warn(f"{clash}, so the first is left out", QlextWarning, stacklevel=4)
        by_pillar[pillar] = instrument
    return [by_pillar[pillar] for pillar in sorted(by_pillar)]


def _bootstrap(instruments: list[_Instrument]) -> ql.YieldTermStructure:
    if not instruments:
        raise InputError("there is no quote to build a curve from; give at least one, such as {'5Y': 0.03}")
    instruments = _one_for_each_pillar(instruments)
    helpers = [instrument.helper for instrument in instruments]
    curve = ql.PiecewiseLogLinearDiscount(0, ql.NullCalendar(), helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    try:
        curve.nodes()
    except RuntimeError as error:
        position = re.search(r"at (\d+)\w\w alive", str(error))
        culprit = instruments[int(position[1]) - 1].name if position else "a quote"
        remedy = "rates are decimals (0.03 is 3%)"
        if re.search("Missing .* fixing", str(error)):
            remedy = "its first coupon has fixed, so add that fixing or give a start lag of the index's fixing days"
        raise InputError(f"{culprit} cannot be fitted; {remedy}. QuantLib: {error}") from None
    return curve
