"""Fitting the mean-reverting FX model to forwards, quoted or by interest parity."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from qlext import checks
from qlext.calibration import ou_estimators as estimators
from qlext.calibration.ou import OuCalibration
from qlext.calibration.ou_intervals import Interval
from qlext.calibration.result import comparison
from qlext.errors import InputError
from qlext.market.dates import DateLike, PeriodLike, as_period, as_years, period_years
from qlext.market.market import Market, cross_spot, read_curves, split_pair
from qlext.numerics.piecewise import decay_integral
from qlext.processes.fx_models import OuFxProcess

TimeLike: TypeAlias = float | PeriodLike | DateLike  # a number is years

_PARITY_TENORS = ("1M", "2M", "3M", "6M", "9M", "1Y", "18M", "2Y", "3Y", "4Y", "5Y")


def parity_forwards(market: Market, pair: str, tenors: Sequence[TimeLike] = _PARITY_TENORS) -> pd.Series:
    """Forwards by interest parity on the market's curves, indexed by years and starting with the spot at zero."""
    foreign, domestic = split_pair("pair", pair)
    spot, curves = cross_spot(market, foreign, domestic), read_curves(market)
    times = np.array([0.0, *(_tenor_years(tenor) for tenor in tenors)])
    return pd.Series(spot * curves[foreign](times) / curves[domestic](times), pd.Index(times, name="time"), name=pair)


def _tenor_years(tenor: TimeLike) -> float:
    is_tenor = isinstance(tenor, str) and tenor[-1:].isalpha()
    return period_years(as_period("a tenor", tenor)) if is_tenor else as_years("a tenor", tenor)


def forwards_by_time(forwards: Mapping[TimeLike, float] | pd.Series) -> pd.Series:
    by_time: dict[float, float] = {}
    for tenor, forward in forwards.items():
        if (time := _tenor_years(tenor)) in by_time:
            raise InputError(f"forwards has two quotes for {tenor}; keep one")
        by_time[time] = forward
    return pd.Series(by_time, dtype=float).sort_index()


def calibrate_ou_to_forwards(
    forwards: Mapping[TimeLike, float] | pd.Series,
    volatility: float,
    *,
    spot: float | None = None,
    speed_bounds: Interval = (0.1, 0.5),
    match: str = "median",
) -> OuCalibration:
    """Huang's parity fit: least squares of the model's "median" or "mean" on log forwards by tenor or years.

    Give forward quotes and the `spot`, or the result of `parity_forwards`, which holds the spot at time zero.
    Tenors without a quote are left out.
    """
    quotes = forwards_by_time(forwards)
    spot = checks.positive("spot", quotes.get(0.0) if spot is None else spot)
    quotes = quotes.drop(0.0, errors="ignore").dropna()
    times, targets = (
        checks.finite_array("tenors", quotes.index, 0.0),
        np.log(checks.finite_array("forwards", quotes, 0.0) / spot),
    )
    if len(times) < 2:
        raise InputError(f"forwards has {len(times)} quotes; give at least two")
    slowest = checks.between("the lower speed bound", speed_bounds[0], estimators.SLOWEST, 100)
    fastest = checks.between("the upper speed bound", speed_bounds[1], slowest, 100)
    convexity = (
        checks.non_negative("volatility", volatility) ** 2
        / 2
        * (checks.one_of("match", match, ("median", "mean")) == "mean")
    )

    def fit(speed: float) -> tuple[float, float]:
        shape, rest = -np.expm1(-speed * times), targets - convexity * decay_integral(2 * speed, times)
        level = float(shape @ rest / (shape @ shape))
        return float(np.square(level * shape - rest).sum()), level

    grid = np.geomspace(slowest, fastest, 41)  # the error need not have one minimum
    nearest = int(np.argmin([fit(speed)[0] for speed in grid]))
    low, high = np.sort(grid[[max(nearest - 1, 0), min(nearest + 1, len(grid) - 1)]])
    refined = minimize_scalar(lambda speed: fit(speed)[0], bounds=(low, high), options={"xatol": 1e-10}).x
    speed = float(min((slowest, fastest, refined), key=lambda speed: fit(speed)[0]))
    model = OuFxProcess(spot, speed, fit(speed)[1], volatility)
    fitted = model.mean_spot(times) if match == "mean" else model.cone(times, [0.5]).to_numpy()[:, 0]
    verdicts = {
        fastest: "the forwards ask for more speed than the upper bound",
        slowest: "the forwards ask for less speed than the lower bound",
    }
    table = pd.DataFrame(comparison(quotes.to_numpy(), fitted), pd.Index(times, name="time"))
    return OuCalibration(
        model, table, "parity", speed > slowest, verdicts.get(speed, "the forwards revert within the bounds")
    )
