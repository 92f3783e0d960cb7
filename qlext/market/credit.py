"""Default curves from CDS spreads, and a name's credit."""

from collections.abc import Mapping, Sequence
from typing import Any

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.market.dates import as_period, period_years, today
from qlext.market.handles import CurveLike, QuoteLike, as_curve, as_quote, quote_value

_MAX_HAZARD = 200.0  # QuantLib's own search stops at 1, which a distressed name exceeds


class Credit:
    """A default curve and a recovery rate. A number or a quote in place of the curve is a flat hazard rate."""

    def __init__(self, default_curve: Any, recovery: float = 0.4) -> None:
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
    spreads: Mapping[Any, QuoteLike],
    discount_curve: CurveLike,
    recovery: float = 0.4,
    *,
    settlement_days: int = 0,
    calendar: ql.Calendar | None = None,
    rule: int = ql.DateGeneration.CDS2015,
    day_counter: ql.DayCounter | None = None,
) -> ql.PiecewiseFlatHazardRate:
    """Piecewise-flat hazard rates from par CDS spreads by tenor, as decimals and in any order.

    The defaults are the standard contract: quarterly, Act/360, Following, on a weekends-only calendar.
    The curve follows its quotes and the evaluation date.
    """
    if checks.between("recovery", recovery, 0, 1) == 1:
        raise InputError("recovery is 1, so a CDS pays nothing and implies no hazard; give less than 1")
    if not len(spreads):
        raise InputError("spreads is empty; give at least one, such as {'5Y': 0.01}")
    discount = as_curve("discount_curve", discount_curve)
    tenors = [(as_period("a CDS tenor", tenor), spread) for tenor, spread in spreads.items()]
    helpers: list[Any] = []
    for tenor, spread in sorted(tenors, key=lambda entry: period_years(entry[0])):
        name = f"the {tenor} CDS spread"
        quote = as_quote(name, spread)
        value = checks.non_negative(name, quote_value(name, quote))
        conventions = (calendar or ql.WeekendsOnly(), ql.Quarterly, ql.Following, rule, day_counter or ql.Actual360())
        try:
            helpers.append(ql.SpreadCdsHelper(quote, tenor, settlement_days, *conventions, recovery, discount))
            curve = _hazard_curve(helpers, 0.0)
        except RuntimeError as error:
            raise InputError(f"{name} of {value * 1e4:g} bp {_diagnosis(helpers, error)}") from None
    return curve


def _hazard_curve(helpers: list[Any], lowest: float) -> ql.PiecewiseFlatHazardRate:
    bootstrap = ql.IterativeBootstrap(1e-12, lowest, _MAX_HAZARD)
    curve = ql.PiecewiseFlatHazardRate(0, ql.NullCalendar(), helpers, ql.Actual365Fixed(), bootstrap)
    curve.enableExtrapolation()
    curve.nodes()  # bootstrap now, so that a failure belongs to the last quote
    return curve


def _diagnosis(helpers: list[Any], error: RuntimeError) -> str:
    if "root not bracketed" not in str(error):
        return f"cannot be fitted ({error}); check its tenor and the discount curve"
    if len(helpers) > 1 and helpers[-1].quote().value() < helpers[-2].quote().value():
        return "needs a negative hazard rate: it is too far below the shorter spreads. Correct or remove it"
    return "is too high for any hazard rate, given the shorter spreads and the recovery. Spreads are decimals"


def par_spreads(
    default_curve: Any, tenors: Sequence[ql.Period], discount_curve: ql.YieldTermStructureHandle, recovery: float
) -> tuple[list[float], list[ql.Date]]:
    """Those of `bootstrap_default_curve`'s default contracts, and the dates on which they end."""
    engine, spreads, ends = ql.MidPointCdsEngine(default_curve, recovery, discount_curve), [], []
    rule, start = ql.DateGeneration.CDS2015, today()
    for tenor in tenors:
        rolls = ql.Period(ql.Quarterly), ql.WeekendsOnly(), ql.Following, ql.Unadjusted, rule, False
        schedule = ql.Schedule(start, ql.cdsMaturity(start, tenor, rule), *rolls)
        terms = ql.Following, ql.Actual360(), True, True, start, ql.FaceValueClaim(), ql.Actual360(), True, start
        swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, 0.01, schedule, *terms)
        swap.setPricingEngine(engine)
        try:
            spreads.append(swap.fairSpread())
        except RuntimeError as error:
            raise InputError(f"a {tenor} CDS cannot be priced ({error}); enable extrapolation on the curves") from None
        ends.append(schedule[-1])  # endDate() would be a reference that dies with the schedule
    return spreads, ends
