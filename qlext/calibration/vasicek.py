"""Fitting Vasicek's short rate to its history."""

from typing import Any

import numpy as np
import pandas as pd

from qlext import checks
from qlext.calibration.ou_estimators import exact_parameters
from qlext.calibration.result import Calibration, comparison
from qlext.errors import InputError
from qlext.numerics.autoregression import regress
from qlext.processes.vasicek import VasicekProcess

_UNITS = {"decimal": 1.0, "percent": 0.01}


def calibrate_vasicek(history: Any, *, time_step: float, units: str) -> Calibration[VasicekProcess]:
    """Closed-form maximum likelihood on rates `time_step` years apart, in "percent" or as a "decimal".

    `history` is a Series, oldest first, or Cheong's table with the columns `int_rate` and `int_rate_lag` (the next
    value). The model is in decimals and starts at the last rate; its table has each rate against its forecast.
    """
    scale, step = _UNITS[checks.one_of("units", units, _UNITS)], checks.positive("time_step", time_step)
    if isinstance(history, pd.DataFrame):
        history = history.rename(columns=lambda name: str(name).lower())
        checks.has_columns("history", history, ("int_rate", "int_rate_lag"))
        before, after = (checks.finite_array(name, history[name]) * scale for name in ("int_rate", "int_rate_lag"))
        index = history.index
    else:
        series = pd.Series(history).sort_index()
        rates = checks.finite_array("history", series) * scale
        before, after, index = rates[:-1], rates[1:], series.index[1:]
    if len(before) < 5 or not np.ptp(before):
        raise InputError(f"history has {len(before)} steps, or never moves; give at least 5")
    if np.abs(after).max() > 1:
        raise InputError(f"history reaches a rate of {np.abs(after).max():.0%}; is it in percent? Give units='percent'")
    fit = regress(before, after)
    speed, level, volatility, _ = exact_parameters(fit, step)
    if not speed:
        raise InputError(
            f"history shows no mean reversion (slope {fit.slope:.5f}); give a longer one, or use HullWhiteRate"
        )
    table = pd.DataFrame(comparison(after, fit.intercept + fit.slope * before), index)
    return Calibration(VasicekProcess(float(after[-1]), speed, level, volatility), table)
