"""Swap market conventions by currency, for quotes and trades that come from files."""

from typing import Any, NamedTuple

import QuantLib as ql

from qlext import checks
from qlext.market.dates import as_period, today

OVERNIGHT = "ON"
_THIRTY_360 = ql.Thirty360(ql.Thirty360.BondBasis)
DAY_COUNTERS = {
    "A360": ql.Actual360(),
    "A365F": ql.Actual365Fixed(),
    "30/360": _THIRTY_360,
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
}


class Convention(NamedTuple):
    currency: ql.Currency
    calendar: ql.Calendar
    spot_days: int
    floating_day_counter: ql.DayCounter
    fixed_tenor: str  # against an Ibor index; against an overnight index it is annual, on the floating day count
    fixed_day_counter: ql.DayCounter


_A360, _A365 = DAY_COUNTERS["A360"], DAY_COUNTERS["A365F"]
_CONVENTIONS = {
    "AUD": Convention(ql.AUDCurrency(), ql.Australia(), 1, _A365, "6M", _A365),
    "CAD": Convention(ql.CADCurrency(), ql.Canada(), 1, _A365, "6M", _A365),
    "CHF": Convention(ql.CHFCurrency(), ql.Switzerland(), 2, _A360, "1Y", _THIRTY_360),
    "DKK": Convention(ql.DKKCurrency(), ql.Denmark(), 2, _A360, "1Y", _THIRTY_360),
    "EUR": Convention(ql.EURCurrency(), ql.TARGET(), 2, _A360, "1Y", _THIRTY_360),
    "GBP": Convention(ql.GBPCurrency(), ql.UnitedKingdom(), 0, _A365, "6M", _A365),
    "HKD": Convention(ql.HKDCurrency(), ql.HongKong(), 0, _A365, "3M", _A365),
    "JPY": Convention(ql.JPYCurrency(), ql.Japan(), 2, _A365, "6M", _A365),
    "NOK": Convention(ql.NOKCurrency(), ql.Norway(), 2, _A360, "1Y", _THIRTY_360),
    "NZD": Convention(ql.NZDCurrency(), ql.NewZealand(), 2, _A365, "6M", _A365),
    "SEK": Convention(ql.SEKCurrency(), ql.Sweden(), 2, _A360, "1Y", _THIRTY_360),
    "USD": Convention(ql.USDCurrency(), ql.UnitedStates(ql.UnitedStates.GovernmentBond), 2, _A360, "6M", _THIRTY_360),
}


def convention(currency: str) -> Convention:
    return _CONVENTIONS[checks.one_of("the currency (for its swap conventions)", currency, _CONVENTIONS)]


def market_index(currency: str, tenor: str, curve: ql.YieldTermStructureHandle | None = None) -> Any:
    """The currency's overnight index (tenor "ON") or an Ibor index, under a name that no built-in index has."""
    terms, family = convention(currency), f"qlext-{currency}-"
    curve = ql.YieldTermStructureHandle() if curve is None else curve
    if tenor == OVERNIGHT:
        return ql.OvernightIndex(family, 0, terms.currency, terms.calendar, terms.floating_day_counter, curve)
    dates = (terms.calendar, ql.ModifiedFollowing, False, terms.floating_day_counter)
    return ql.IborIndex(family, as_period("the index tenor", tenor), terms.spot_days, terms.currency, *dates, curve)


def fixed_leg_terms(
    index: ql.IborIndex, tenor: Any = None, day_counter: ql.DayCounter | None = None
) -> tuple[ql.Period, ql.DayCounter]:
    """The fixed leg's tenor and day counter against `index`: as given, or by the market's convention."""
    if tenor is None or day_counter is None:
        if isinstance(index, ql.OvernightIndex):
            usual = "1Y", index.dayCounter()
        else:
            terms = convention(index.currency().code())
            usual = terms.fixed_tenor, terms.fixed_day_counter
        tenor, day_counter = tenor or usual[0], day_counter or usual[1]
    return as_period("fixed_tenor", tenor), day_counter


def swap_spot_days(index: ql.IborIndex) -> int:
    overnight = isinstance(index, ql.OvernightIndex)
    return 2 if overnight and index.currency() != ql.GBPCurrency() else index.fixingDays()


def standard_swap(
    index: ql.IborIndex,
    side: int,
    notional: float,
    start: ql.Date,
    end: ql.Date,
    rate: float,
    *,
    spread: float = 0.0,
    fixed_tenor: Any = None,
    fixed_day_counter: ql.DayCounter | None = None,
    **overnight_terms: Any,
) -> Any:
    """A fixed-for-floating swap on `index`, with any stub at the front. `side` is `ql.Swap.Payer` or `Receiver`."""
    tenor, day_counter = fixed_leg_terms(index, fixed_tenor, fixed_day_counter)
    fixed = schedule(index.fixingCalendar(), start, end, tenor)
    if isinstance(index, ql.OvernightIndex):
        terms = {"paymentLag": 0, "lookbackDays": 0, "lockoutDays": 0} | overnight_terms
        payment = terms["paymentLag"], ql.Following, index.fixingCalendar()
        telescopic = not terms["lookbackDays"] and start > today()  # saves building a date for every night
        compounding = telescopic, ql.RateAveraging.Compound, terms["lookbackDays"], terms["lockoutDays"]
        return ql.OvernightIndexedSwap(side, notional, fixed, rate, day_counter, index, spread, *payment, *compounding)
    floating = schedule(index.fixingCalendar(), start, end, index.tenor())
    return ql.VanillaSwap(side, notional, fixed, rate, day_counter, floating, index, spread, index.dayCounter())


def schedule(calendar: ql.Calendar, start: ql.Date, end: ql.Date, tenor: ql.Period) -> ql.Schedule:
    rolling = ql.ModifiedFollowing
    return ql.Schedule(start, end, tenor, calendar, rolling, rolling, ql.DateGeneration.Backward, False)
