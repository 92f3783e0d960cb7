"""A zero curve from bond prices, through QuantLib's bond helpers."""

import numpy as np
import pandas as pd
import QuantLib as ql

from qlext import checks
from qlext.arrays import ArrayLike
from qlext.calibration.result import Calibration, comparison
from qlext.errors import InputError
from qlext.market.dates import today


def calibrate_bond_curve(
    tenors: ArrayLike, prices: ArrayLike, coupons: ArrayLike, *, frequency: int = ql.Semiannual
) -> Calibration[ql.YieldTermStructure]:
    """Bootstrap a zero curve, dated today, on which each bond has its price.

    It is linear in continuous Act/365F zero rates between the maturities, and flat outside them.

    Parameters
    ----------
    tenors : array of float
        Years to maturity. Whole months count on the calendar; any other tenor is that fraction of 365 days.
    prices, coupons : array of float
        Clean prices and annual coupons, both per 100 of face value.
    frequency : int, default ql.Semiannual
        That of the coupons, which accrue Act/Act (ISMA): `ql.Annual`, `ql.Semiannual`, `ql.Quarterly` or `ql.Monthly`.

    Returns
    -------
    Calibration
        The `model` is a QuantLib curve. The `table` is indexed by tenor. It has each bond's `market` and `model` price
        and their `error`, its `maturity` date, and the curve's `discount` and `zero_rate` (a decimal) on that date.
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
    helpers: list[ql.FixedRateBondHelper] = []
    for time, price, coupon in zip(times, quotes, rates, strict=True):
        try:
            helpers.append(_helper(time, price, coupon, frequency))
            nodes = ql.PiecewiseLinearZero(today(), helpers, ql.Actual365Fixed(), ql.IterativeBootstrap(1e-14)).nodes()
        except RuntimeError as error:
            raise InputError(
                f"the {time:g}-year bond at {price:g} cannot be fitted ({error}); prices are per 100"
            ) from None
    dates, zeros = zip(*nodes, strict=True)
    curve = ql.ZeroCurve([*dates, ql.Date.maxDate()], [*zeros, zeros[-1]], ql.Actual365Fixed())
    curve.enableExtrapolation()
    table = comparison(quotes, [ql.BondFunctions.cleanPrice(helper.bond(), curve) for helper in helpers]) | {
        "discount": [curve.discount(date) for date in dates[1:]],
        "zero_rate": zeros[1:],
        "maturity": pd.to_datetime([date.ISO() for date in dates[1:]]),
    }
    return Calibration(curve, pd.DataFrame(table, pd.Index(times, name="tenor")))


def _helper(time: float, price: float, coupon: float, frequency: int) -> ql.FixedRateBondHelper:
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
