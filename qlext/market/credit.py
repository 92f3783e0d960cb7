"""Default curves from CDS spreads, and a name's credit."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import QuantLib as ql

from qlext import checks
from qlext.errors import InputError, QlextWarning
from qlext.market.dates import PeriodLike, as_period, model_time, period_years, today
from qlext.market.handles import (
    CurveHandle,
    CurveLike,
    DailyCurve,
    QuoteLike,
    as_curve,
    as_quote,
    check_linked,
    quote_value,
)

DefaultCurveLike: TypeAlias = QuoteLike | ql.DefaultProbabilityTermStructure | ql.DefaultProbabilityTermStructureHandle

_MAX_HAZARD = 200.0  # QuantLib's own search stops at 1, which a distressed name exceeds
_MAX_LOG_SURVIVAL = 600.0  # beyond it survival underflows, and the ISDA engine gives NaN
_STANDARD_RULES = (ql.DateGeneration.CDS2015, ql.DateGeneration.CDS)


class _Contract(NamedTuple):
    name: str
    spread: float
    helper: ql.SpreadCdsHelper


class Credit:
    """The default curve and the recovery rate of a counterparty, or our own.

    Parameters
    ----------
    default_curve : default curve, handle, quote or float
        A `ql.DefaultProbabilityTermStructure` or its handle. A number or a quote is a flat hazard rate a year, as a
        decimal. That is not a CDS spread, but about the spread over ``1 - recovery``.
    recovery : float, default 0.4
        The share of the exposure that is recovered at default, from 0 to 1.

    See Also
    --------
    bootstrap_default_curve : A default curve from CDS spreads.
    """

    def __init__(self, default_curve: DefaultCurveLike, recovery: float = 0.4) -> None:
        self.recovery = checks.between("recovery", recovery, 0, 1)
        if not isinstance(default_curve, ql.DefaultProbabilityTermStructure | ql.DefaultProbabilityTermStructureHandle):
            if not isinstance(default_curve, ql.Quote | ql.QuoteHandle):
                checks.non_negative("default_curve (a flat hazard rate)", default_curve)
            hazard = as_quote("default_curve", default_curve)
            default_curve = ql.FlatHazardRate(0, ql.NullCalendar(), hazard, ql.Actual365Fixed())
        if isinstance(default_curve, ql.DefaultProbabilityTermStructure):
            default_curve = ql.DefaultProbabilityTermStructureHandle(default_curve)
        self.default_curve = default_curve


def bootstrap_default_curve(
    spreads: Mapping[PeriodLike, QuoteLike],
    discount_curve: CurveLike,
    recovery: float = 0.4,
    *,
    settlement_days: int = 0,
    calendar: ql.Calendar | None = None,
    rule: int = ql.DateGeneration.CDS2015,
    day_counter: ql.DayCounter | None = None,
) -> ql.PiecewiseFlatHazardRate:
    """Build a default curve of piecewise-flat hazard rates from par CDS spreads.

    The defaults are the ISDA standard contract, priced by the ISDA model. With a rule that is not a CDS rule, or a day
    counter other than Act/360, the contract is priced with default at the middle of each period.

    Parameters
    ----------
    spreads : dict of numbers or quotes by tenor
        Par spreads as decimals, in any order: ``{"5Y": 0.01}`` is 100 basis points.
    discount_curve : curve
        That of the contracts' currency. A number is a flat continuous rate.
    recovery : float, default 0.4
        The share of the notional that is recovered, below 1. The curve does not keep it, so give it to `Credit` too.
    settlement_days : int, default 0
        Calendar days until protection starts.
    calendar : ql.Calendar, optional
        The calendar of the quarterly premiums. The default has weekends only.
    rule : int, default ql.DateGeneration.CDS2015
        The rule that gives the premiums' dates and the maturity.
    day_counter : ql.DayCounter, optional
        The day count of the premiums, by default Act/360.

    Returns
    -------
    ql.PiecewiseFlatHazardRate
        The curve, which is extrapolated and follows its quotes and the evaluation date.

    Raises
    ------
    InputError
        If a spread cannot be fitted, as when it needs a negative hazard rate. The message names it.
    """
    if checks.between("recovery", recovery, 0, 1) == 1:
        raise InputError("recovery is 1, so a CDS pays nothing and implies no hazard; give less than 1")
    if not len(spreads):
        raise InputError("spreads is empty; give at least one, such as {'5Y': 0.01}")
    quotes = sorted(
        ((as_period("a CDS tenor", tenor), spread) for tenor, spread in spreads.items()),
        key=lambda quote: period_years(quote[0]),
    )
    longest = quotes[-1][0]
    day_counter = day_counter or ql.Actual360()
    discount = as_curve("discount_curve", discount_curve)
    is_standard = rule in _STANDARD_RULES and day_counter == ql.Actual360()
    if is_standard:
        discount = _following_flat_forwards(discount, _maturity(longest, rule))
    pricing = isda_pricing() if is_standard else _midpoint_pricing(rule, day_counter)
    premiums = (calendar or ql.WeekendsOnly(), ql.Quarterly, ql.Following, rule, day_counter)

    contracts = []
    for tenor, spread in quotes:
        name = f"the {tenor} CDS spread"
        quote = as_quote(name, spread)
        value = checks.non_negative(name, quote_value(name, quote))
        name = f"{name} of {value * 1e4:g} bp"
        if is_standard and tenor != longest and _maturity(tenor, rule) <= today() + 1 + settlement_days:
            warnings.warn(f"{name} is left out: its contract ends as the next one rolls in", QlextWarning, stacklevel=2)
            continue
        try:
            helper = ql.SpreadCdsHelper(quote, tenor, settlement_days, *premiums, recovery, discount, *pricing)
        except RuntimeError as error:
            raise InputError(f"{name} cannot be used ({error}); check its tenor") from None
        contracts.append(_Contract(name, value, helper))
    if is_standard and (days := _maturity(longest, rule) - today()) < 30:
        message = (
            f"the longest CDS, of {longest}, ends in {days} days and says little of the time after; add a longer one"
        )
        if days <= 1 + settlement_days:
            raise InputError(message)
        warnings.warn(message, QlextWarning, stacklevel=2)
    return _hazard_curve(contracts)


def isda_pricing() -> tuple[object, ...]:
    """The last arguments of a CDS helper for the standard contract. QuantLib takes them by name only from 1.39."""
    settles_accrual = pays_at_default = rebates_accrual = True
    usual_start, last_period = ql.Date(), ql.Actual360(True)
    return settles_accrual, pays_at_default, usual_start, last_period, rebates_accrual, ql.CreditDefaultSwap.ISDA


def _midpoint_pricing(rule: int, day_counter: ql.DayCounter) -> tuple[object, ...]:
    """The same for any other contract. Before 1.44, QuantLib would rebate a day's premium that has not accrued."""
    settles_accrual = pays_at_default = True
    usual_start, rebates_accrual = ql.Date(), rule in _STANDARD_RULES
    return settles_accrual, pays_at_default, usual_start, day_counter, rebates_accrual


def _maturity(tenor: ql.Period, rule: int = ql.DateGeneration.CDS2015) -> ql.Date:
    """That of the standard contract traded today, or today if it has ended."""
    try:
        return max(ql.cdsMaturity(today(), tenor, rule), today())
    except RuntimeError as error:
        raise InputError(f"the {tenor} CDS is no standard contract ({error}); check its tenor") from None


def _hazard_curve(contracts: list[_Contract]) -> ql.PiecewiseFlatHazardRate:
    by_pillar: dict[ql.Date, _Contract] = {}
    for contract in contracts:
        pillar = contract.helper.pillarDate()
        if (first := by_pillar.setdefault(pillar, contract)) is not contract:
            raise InputError(f"{first.name} and {contract.name} both end on {pillar.ISO()}; remove one")
    highest = min(_MAX_HAZARD, _MAX_LOG_SURVIVAL / (model_time(max(by_pillar)) + 1))
    helpers, bootstrap = [contract.helper for contract in contracts], ql.IterativeBootstrap(1e-12, 0.0, highest)
    curve = ql.PiecewiseFlatHazardRate(0, ql.NullCalendar(), helpers, ql.Actual365Fixed(), bootstrap)
    curve.enableExtrapolation()
    try:
        curve.nodes()
    except RuntimeError as error:
        position = re.search(r"at (\d+)\w\w alive", str(error))
        fitted = contracts[: int(position[1])] if position else contracts
        raise InputError(f"{fitted[-1].name} {_diagnosis(fitted, error)}") from None
    return curve


def _diagnosis(contracts: list[_Contract], error: RuntimeError) -> str:
    """Why the last of `contracts` could not be fitted."""
    if "root not bracketed" not in str(error):
        return f"cannot be fitted ({error}); check its tenor and the discount curve"
    if len(contracts) > 1 and contracts[-1].spread < contracts[-2].spread:
        return "needs a negative hazard rate: it is too far below the shorter spreads. Correct or remove it"
    return "is too high for any hazard rate, given the shorter spreads and the recovery. Spreads are decimals"


def _discount_months(end: ql.Date) -> list[int]:
    """The months from today at which the ISDA model reads a discount curve: monthly for a year, then quarterly."""
    last = max(1, math.floor((end - today()) * 12 / 366))
    return [month for month in range(1, last + 1) if month <= 12 or month % 3 == 0]


def _following_flat_forwards(curve: ql.YieldTermStructureHandle, end: ql.Date) -> ql.YieldTermStructureHandle:
    """`curve` with flat forwards between nodes, the only kind that the ISDA engine takes. It moves with `curve`.

    Its helpers are FX swaps at zero points, each of which copies one discount factor.
    """
    check_linked("discount_curve", curve)
    # A curve dated at spot cannot be read before then. A later start scales all discount factors, and no par spread.
    lag = 0 if curve.referenceDate() <= today() else max(curve.referenceDate() - today(), 7)
    points, spot = ql.makeQuoteHandle(0.0), ql.makeQuoteHandle(1.0)
    dates = (lag, ql.NullCalendar(), ql.Unadjusted, False)
    helpers = [
        ql.FxSwapRateHelper(points, spot, ql.Period(month, ql.Months), *dates, True, curve)
        for month in _discount_months(end - lag)
    ]
    copy = ql.PiecewiseLogLinearDiscount(0, ql.NullCalendar(), helpers, ql.Actual365Fixed())
    copy.enableExtrapolation()
    try:
        copy.nodes()
    except RuntimeError as error:
        raise InputError(
            f"discount_curve cannot be read up to {end.ISO()}, the end of the longest CDS ({error}); "
            "extend it or call enableExtrapolation()"
        ) from None
    return ql.YieldTermStructureHandle(copy)


def par_spreads(
    default_curve: ql.DefaultProbabilityTermStructureHandle,
    tenors: Sequence[ql.Period],
    discount_curve: ql.YieldTermStructureHandle,
    recovery: float,
) -> tuple[list[float], list[ql.Date]]:
    """Those of `bootstrap_default_curve`'s default contracts, and the dates on which they end.

    The curves may be of any kind. They are read up to the last of those dates, or to their own end if it is earlier:
    from there their last forward and hazard rates continue.
    """
    start, rule = today(), ql.DateGeneration.CDS2015
    ends = [_maturity(tenor) for tenor in tenors]
    for tenor, end in zip(tenors, ends, strict=True):
        if end <= start + 1:
            raise InputError(f"the {tenor} CDS ends as the next one rolls in, so it has no spread; give longer tenors")
    rolls = (ql.Period(ql.Quarterly), ql.WeekendsOnly(), ql.Following, ql.Unadjusted, rule, False)
    schedules = [ql.Schedule(start, end, *rolls) for end in ends]
    longest = schedules[ends.index(max(ends))]
    engine = ql.IsdaCdsEngine(
        _flat_hazards(default_curve, longest), recovery, _flat_forwards(discount_curve, max(ends))
    )
    terms = (ql.Following, ql.Actual360(), True, True, start, ql.FaceValueClaim(), ql.Actual360(True), True, start)
    spreads = []
    for tenor, schedule in zip(tenors, schedules, strict=True):
        swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.01, schedule, *terms)
        swap.setPricingEngine(engine)
        try:
            spreads.append(swap.fairSpread())
        except RuntimeError as error:
            raise InputError(f"a {tenor} CDS cannot be priced ({error}); check the default curve") from None
    return spreads, ends


def _flat_forwards(curve: ql.YieldTermStructureHandle, end: ql.Date) -> ql.YieldTermStructureHandle:
    dates = _readable_dates(curve, [today() + ql.Period(month, ql.Months) for month in _discount_months(end)])
    discounts = DailyCurve("the discount curve", curve)(np.array([model_time(date) for date in dates]))
    copy = ql.DiscountCurve(dates, discounts.tolist(), ql.Actual365Fixed())
    copy.enableExtrapolation()
    return ql.YieldTermStructureHandle(copy)


def _flat_hazards(
    curve: ql.DefaultProbabilityTermStructureHandle, schedule: ql.Schedule
) -> ql.DefaultProbabilityTermStructureHandle:
    """`curve` with flat hazard rates between the days after premium dates, where a bootstrapped one has its nodes."""
    *premium_dates, end = schedule.dates()
    dates = _readable_dates(curve, [*(date + 1 for date in premium_dates), end])
    times = np.array([model_time(date) for date in dates])
    hazards = np.maximum(-np.diff(DailyCurve("the default curve", curve).log(times)) / np.diff(times), 0.0).tolist()
    # The ISDA engine ends the protection at the curves' last node.
    copy = ql.HazardRateCurve([*dates, end + 1], [hazards[0], *hazards, hazards[-1]], ql.Actual365Fixed())
    copy.enableExtrapolation()
    return ql.DefaultProbabilityTermStructureHandle(copy)


def _readable_dates(curve: CurveHandle, dates: list[ql.Date]) -> list[ql.Date]:
    """Today and the later of `dates`, cut off at the curve's end."""
    start, last = today(), ql.Date.maxDate() if curve.allowsExtrapolation() else curve.maxDate()
    return sorted({start, *(min(date, last) for date in dates if date > start)})
