"""Discount and projection curves, bootstrapped by QuantLib."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import QuantLib as ql

from qlext.errors import InputError
from qlext.market.conventions import fixed_leg_terms, swap_spot_days
from qlext.market.dates import as_period
from qlext.market.handles import CurveLike, QuoteLike, as_curve, as_quote, quote_value

Quotes = Mapping[Any, QuoteLike]
_Helpers = list[tuple[str, Any]]


def bootstrap_curve(
    index: ql.IborIndex,
    swaps: Quotes,
    deposits: Quotes | None = None,
    *,
    discount_curve: CurveLike | None = None,
    settlement_days: int | None = None,
    fixed_tenor: str | ql.Period | None = None,
    fixed_day_counter: ql.DayCounter | None = None,
) -> ql.YieldTermStructure:
    """The curve on which `index` reprices par swap and deposit rates: log-linear, extrapolated, following its quotes.

    An overnight index takes OIS rates and gives a discount curve. An Ibor index gives a projection curve, with
    swaps discounted on `discount_curve` (or on the curve itself). Rates are decimals, keyed by term ("5Y") or by
    start lag and term (("0D", "1D")). The lag defaults to `settlement_days`, and that to the index's fixing days;
    for OIS it is 2, or 0 in sterling. The fixed leg follows the currency's convention unless given.
    """
    if not isinstance(index, ql.IborIndex):
        raise InputError(f"index is {index!r}; give a QuantLib Ibor or overnight index, such as ql.Estr()")
    overnight = isinstance(index, ql.OvernightIndex)
    if settlement_days is None:
        settlement_days = swap_spot_days(index)
    tenor, day_counter = fixed_leg_terms(index, fixed_tenor, fixed_day_counter)
    discount = ql.YieldTermStructureHandle() if discount_curve is None else as_curve("discount_curve", discount_curve)
    calendar, rolling = index.fixingCalendar(), ql.ModifiedFollowing

    def deposit(rate: Any, lag: int, term: ql.Period) -> Any:
        adjustment = ql.Following if term.units() in (ql.Days, ql.Weeks) else rolling
        return ql.DepositRateHelper(rate, term, lag, calendar, adjustment, index.endOfMonth(), index.dayCounter())

    def swap(rate: Any, lag: int, term: ql.Period) -> Any:
        if overnight and term.units() == ql.Days:  # business days; the OIS helper would count calendar days
            return ql.DepositRateHelper(rate, term, lag, calendar, ql.Following, False, day_counter)
        if overnight:
            fixed = {"fixedPaymentFrequency": tenor.frequency(), "fixedDayCount": day_counter}
            return ql.OISRateHelper(lag, term, rate, index, discount, telescopicValueDates=True, **fixed)
        fixed_leg = (calendar, tenor.frequency(), rolling, day_counter)
        return ql.SwapRateHelper(rate, term, *fixed_leg, index, ql.QuoteHandle(), ql.Period("0D"), discount, lag)

    label = f"{index.currency().code()} {'OIS' if overnight else f'{index.tenor()} swap'}"
    helpers = _helpers(f"{index.currency().code()} deposit", deposits or {}, settlement_days, deposit)
    return _bootstrap(helpers + _helpers(label, swaps, settlement_days, swap))


def _helpers(label: str, quotes: Quotes, default_lag: int, make: Callable[[Any, int, ql.Period], Any]) -> _Helpers:
    helpers = []
    for key, rate in quotes.items():
        lag, term = key if isinstance(key, tuple) else (f"{default_lag}D", key)
        name = f"the {term} {label} rate"
        start, quote = as_period(f"the start of {name}", lag), as_quote(name, rate)
        if start.length() and start.units() != ql.Days:
            raise InputError(f"the start of {name} is {lag!r}; give the spot lag in days, such as '2D'")
        name = f"{name} of {quote_value(name, quote):g}"
        period = as_period(f"a {label} term", term)
        try:
            helpers.append((name, make(quote, start.length(), period)))
        except RuntimeError as error:
            raise InputError(f"{name} cannot be used ({error}); check its term") from None
    return helpers


def _bootstrap(helpers: _Helpers) -> ql.YieldTermStructure:
    if not helpers:
        raise InputError("there is no quote to build a curve from; give at least one, such as {'5Y': 0.03}")
    by_pillar: dict[ql.Date, str] = {}
    for name, helper in helpers:
        if (pillar := helper.pillarDate()) in by_pillar:
            raise InputError(f"{by_pillar[pillar]} and {name} both end on {pillar.ISO()}; remove one")
        by_pillar[pillar] = name
    curve = ql.PiecewiseLogLinearDiscount(0, ql.NullCalendar(), [helper for _, helper in helpers], ql.Actual365Fixed())
    curve.enableExtrapolation()
    try:
        curve.nodes()
    except RuntimeError as error:
        position = re.search(r"at (\d+)\w\w alive", str(error))
        culprit = by_pillar[sorted(by_pillar)[int(position[1]) - 1]] if position else "a quote"
        remedy = "rates are decimals (0.03 is 3%)"
        if re.search("Missing .* fixing", str(error)):
            remedy = "its first coupon has fixed, so add that fixing or give a start lag of the index's fixing days"
        raise InputError(f"{culprit} cannot be fitted; {remedy}. QuantLib: {error}") from None
    return curve
