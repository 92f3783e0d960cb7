"""A zero curve from bond prices, through QuantLib's bond helpers."""

from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql
from numpy.typing import ArrayLike

from qlext import checks
from qlext.calibration.result import Calibration, comparison
from qlext.errors import InputError
from qlext.market.dates import today
from qlext.market.handles import tabulated_curve


def calibrate_bond_curve(
    tenors: ArrayLike, prices: ArrayLike, coupons: ArrayLike, *, frequency: int = ql.Semiannual
) -> Calibration[ql.YieldTermStructure]:
    """Bootstrap bonds of `tenors` years from clean `prices` and annual `coupons`, both per 100 of face value.

    The curve is dated today, and linear in continuous zero rates between the tenors, flat outside them.
    The table has each bond's `discount` and `zero_rate` beside its price.
    """
    columns = (
        checks.finite_array("tenors", tenors, 0.0),
        checks.finite_array("prices", prices, 0.0),
        checks.finite_array("coupons", coupons),
    )
    if len({len(column) for column in columns}) > 1:
        raise InputError(
            f"tenors, prices and coupons have {[len(c) for c in columns]} values; give one of each for every bond"
        )
    checks.one_of("frequency", frequency, (ql.Annual, ql.Semiannual, ql.Quarterly, ql.Monthly))
    times, quotes, rates = np.array(columns)[:, np.argsort(columns[0])]
    helpers: list[Any] = []
    for time, price, coupon in zip(times, quotes, rates, strict=True):
        try:
            helpers.append(_helper(time, price, coupon, frequency))
            curve = ql.PiecewiseLogLinearDiscount(today(), helpers, ql.Actual365Fixed(), ql.IterativeBootstrap(1e-14))
            curve.nodes()
        except RuntimeError as error:
            raise InputError(
                f"the {time:g}-year bond at {price:g} cannot be fitted ({error}); prices are per 100"
            ) from None
    discounts = np.array([curve.discount(helper.pillarDate()) for helper in helpers])
    zeros = -np.log(discounts) / times
    columns_by_name = comparison(quotes, [helper.impliedQuote() for helper in helpers])
    table = pd.DataFrame(columns_by_name | {"discount": discounts, "zero_rate": zeros}, pd.Index(times, name="tenor"))
    return Calibration(tabulated_curve(lambda t: -np.interp(t, times, zeros) * t), table)


def _helper(time: float, price: float, coupon: float, frequency: int) -> Any:
    months, calendar = round(12 * time), ql.NullCalendar()
    maturity = today() + (
        ql.Period(months, ql.Months) if abs(12 * time - months) < 0.01 and months else max(round(365 * time), 1)
    )
    # Counted from today where the tenor allows, so that month ends do not move coupon dates off other maturities.
    on_grid = abs(frequency * time - round(frequency * time)) < 0.002 and months
    start, rule = (today(), ql.DateGeneration.Forward) if on_grid else (today() - 400, ql.DateGeneration.Backward)
    schedule = ql.Schedule(start, maturity, ql.Period(frequency), calendar, ql.Unadjusted, ql.Unadjusted, rule, False)
    day_counter = ql.ActualActual(ql.ActualActual.ISMA, schedule)
    return ql.FixedRateBondHelper(
        ql.makeQuoteHandle(price), 0, 100.0, schedule, [coupon / 100], day_counter, ql.Unadjusted
    )
