"""Fitting FX risk models to a history."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from qlext import checks
from qlext.calibration import ou_estimators as estimators
from qlext.calibration.history import History
from qlext.calibration.ou_estimators import Estimate
from qlext.calibration.result import Calibration, comparison
from qlext.errors import InputError
from qlext.numerics.autoregression import regress, unbiased_slope
from qlext.processes.fx_models import FxModel, GbmFxProcess, OuFxProcess

_WITHOUT_OPTIONS = {
    "bias_corrected": estimators.bias_corrected,
    "least_squares": estimators.least_squares,
    "euler_least_squares": estimators.euler_least_squares,
    "maximum_likelihood": estimators.maximum_likelihood,
    "autocorrelation": estimators.autocorrelation,
}
METHODS = (*_WITHOUT_OPTIONS, "quantiles", "kalman")
Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class OuCalibration(Calibration[OuFxProcess]):
    """`mean_reverting` is False when a history cannot tell the process from a random walk, or forwards do not
    flatten; `verdict` says so in words. Intervals exist for fits to a history, and hold the true parameter with
    the confidence asked for, whatever the method's own bias."""

    method: str
    mean_reverting: bool
    verdict: str
    speed_interval: Interval | None = None
    level_interval: Interval | None = None
    volatility_interval: Interval | None = None
    noise_variance: float = 0.0
    history: pd.Series | None = field(default=None, repr=False)


def estimate(
    history: History,
    method: str,
    *,
    noise: float | str = "estimate",
    speed: float | None = None,
    cover: float | None = None,
) -> Estimate:
    checks.one_of("method", method, METHODS)
    if method != "kalman" and (noise != "estimate" or speed is not None):
        raise InputError(f"noise and speed belong to method='kalman', not {method!r}; leave them out")
    if cover is not None:
        checks.between("cover", cover, 0.51, 1 if method != "quantiles" else 0.9999)
    if method == "quantiles":
        return estimators.quantile_inversion(history, cover or 0.975)
    if method == "kalman":
        variance = None if noise == "estimate" else checks.non_negative("noise (a variance, or 'estimate')", noise)
        found = estimators.kalman(history, variance, None if speed is None else checks.non_negative("speed", speed))
    else:
        found = _WITHOUT_OPTIONS[method](history)
    return found if cover is None else found._replace(volatility=estimators.covering_volatility(history, found, cover))


def calibrate_ou(
    history: Any,
    method: str = "bias_corrected",
    *,
    time_step: float | None = None,
    confidence: float = 0.9,
    noise: float | str = "estimate",
    speed: float | None = None,
    cover: float | None = None,
) -> OuCalibration:
    """Fit to a Series of spots by date (or to an array, with `time_step` in years). The model starts at the last.

    Methods: "bias_corrected", "least_squares", "euler_least_squares", "maximum_likelihood", "autocorrelation",
    "quantiles" and "kalman". The Kalman filter takes the variance of the `noise` in log quotes, or estimates it,
    and can hold the `speed` fixed. `cover` raises the volatility until the cone holds that quantile of history
    (1: the 97.5% cone holds the extremes). The table compares root-mean-square log changes by horizon.
    """
    data, tail = History.of(history, time_step), (1 - checks.between("confidence", confidence, 0.5, 0.99)) / 2
    found = estimate(data, method, noise=noise, speed=speed, cover=cover)
    model, count = OuFxProcess(data.spot, *found[:3]), len(data.transitions[0])
    if found.noise_variance:  # noise biases the regression, so the filter's own speed is the statistic
        free = found if speed is None and cover is None else estimators.kalman(data, found.noise_variance, None)
        slope, volatility = math.exp(-free.speed * data.step), free.volatility
    else:
        slope, volatility = regress(*data.transitions).slope, estimators.least_squares(data).volatility
    _, low_slope, high_slope = unbiased_slope(estimators.checked_slope(slope), count, confidence)
    slowest, fastest = (abs(math.log(value)) / data.step for value in (high_slope, low_slope))
    # The sample mean's error is largest at the slowest speed that the data allow.
    reach = -ndtri(tail) * volatility / (slowest * math.sqrt(count * data.step)) if slowest else math.inf
    centre = float(data.logs.mean() - data.logs[-1])
    low, high = (volatility * math.sqrt(count / chdtri(count, q)) for q in (tail, 1 - tail))
    verdict = f"mean reverting: the speed is {slowest:.2f} to {fastest:.2f} with {confidence:.0%} confidence"
    if not slowest:
        verdict = (
            f"no mean reversion shown: a random walk is within the {confidence:.0%} interval (speed 0 to {fastest:.2f})"
        )
    intervals = (slowest, fastest), (centre - float(reach), centre + float(reach)), (low, high)
    series = pd.Series(np.exp(data.logs), data.dates, name=getattr(history, "name", None))
    return OuCalibration(
        model, _history_table(data, model), method, slowest > 0, verdict, *intervals, found.noise_variance, series
    )


def calibrate_gbm(history: Any, *, time_step: float | None = None) -> Calibration[GbmFxProcess]:
    """The historical drift and volatility of a Series of spots."""
    data = History.of(history, time_step)
    before, after = data.transitions
    volatility = float(np.std(after - before, ddof=1) / math.sqrt(data.step))
    model = GbmFxProcess(data.spot, float(np.mean(after - before) / data.step + volatility**2 / 2), volatility)
    return Calibration(model, _history_table(data, model))


def _history_table(data: History, model: FxModel) -> pd.DataFrame:
    horizons, observed, expected = data.horizons(), [], []
    for horizon in horizons.values():
        before, after = data.windows(horizon)
        observed.append(np.mean((after - before) ** 2))
        expected.append(np.mean((model.expectation(0, before, horizon) - before) ** 2) + model.variance(0, 0, horizon))
    return pd.DataFrame(comparison(np.sqrt(observed), np.sqrt(expected)), pd.Index(list(horizons), name="horizon"))
