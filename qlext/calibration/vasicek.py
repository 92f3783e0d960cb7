"""Fitting Vasicek's short rate to its history."""

import numpy as np
import pandas as pd

from qlext import checks
from qlext.calibration.history import HistoryLike, by_date, dated_steps, transitions
from qlext.calibration.ou_estimators import exact_parameters
from qlext.calibration.result import Calibration, comparison
from qlext.errors import InputError
from qlext.numerics.autoregression import Transitions
from qlext.processes.vasicek import VasicekProcess

_UNITS = {"decimal": 1.0, "percent": 0.01}


def calibrate_vasicek(
    history: HistoryLike | pd.DataFrame, *, time_step: float, units: str
) -> Calibration[VasicekProcess]:
    """Closed-form maximum likelihood on rates `time_step` years apart, in "percent" or as a "decimal".

    `history` is a Series, oldest first, or Cheong's table with the columns `int_rate` and `int_rate_lag` (the next
    value). In a Series by date, `time_step` is the usual step, and longer ones keep their proportion to it.
    The model is in decimals and starts at the last rate; its table has each rate against its forecast.
    """
    scale, step = _UNITS[checks.one_of("units", units, _UNITS)], checks.positive("time_step", time_step)
    if isinstance(history, pd.DataFrame):
        history = history.rename(columns=lambda name: str(name).lower())
        checks.has_columns("history", history, ("int_rate", "int_rate_lag"))
        before, after = (checks.finite_array(name, history[name]) * scale for name in ("int_rate", "int_rate_lag"))
        moves, index = Transitions.of_one_step(before, after), history.index
    else:
        series = by_date(history).sort_index()
        rates, steps = checks.finite_array("history", series) * scale, np.full(len(series) - 1, step)
        if isinstance(series.index, pd.DatetimeIndex) and len(steps):
            steps, step = dated_steps(series.index, time_step)
        moves, index = transitions(rates, steps, step), series.index[1:]
        before, after = moves.before, moves.after
    if len(before) < 5 or not np.ptp(before):
        raise InputError(f"history has {len(before)} steps, or never moves; give at least 5")
    if np.abs(after).max() > 1:
        raise InputError(f"history reaches a rate of {np.abs(after).max():.0%}; is it in percent? Give units='percent'")
    fit = moves.regress()
    speed, level, volatility, _ = exact_parameters(fit, step)
    if not speed:
        raise InputError(
            f"history shows no mean reversion (slope {fit.slope:.5f}); give a longer one, or use HullWhiteRate"
        )
    table = pd.DataFrame(comparison(after, level + (before - level) * fit.slope**moves.lengths), index)
    return Calibration(VasicekProcess(float(after[-1]), speed, level, volatility), table)
