"""Fitting FX risk models to a history."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from qlext import checks
from qlext.calibration import ou_estimators as estimators
from qlext.calibration.history import History, HistoryLike
from qlext.calibration.ou_estimators import Estimate
from qlext.calibration.ou_intervals import Interval, intervals
from qlext.calibration.result import Calibration, comparison
from qlext.errors import InputError
from qlext.processes.fx_models import FxModel, GbmFxProcess, OuFxProcess

_WITHOUT_OPTIONS = {
    "bias_corrected": estimators.bias_corrected,
    "least_squares": estimators.least_squares,
    "euler_least_squares": estimators.euler_least_squares,
    "maximum_likelihood": estimators.maximum_likelihood,
    "autocorrelation": estimators.autocorrelation,
}
METHODS = (*_WITHOUT_OPTIONS, "quantiles", "kalman")


@dataclass(frozen=True, eq=False)
class OuCalibration(Calibration[OuFxProcess]):
    """`mean_reverting` is False when a history cannot tell the process from a random walk, or forwards do not
    flatten; `verdict` says so in words. Intervals exist for fits to a history. They are free of the method's own
    bias, and allow for fat tails and a moving variance; docs/validation.md has their measured coverage."""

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
    history: HistoryLike,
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
    checks.between("confidence", confidence, 0.5, 0.99)
    data = History.of(history, time_step)
    found = estimate(data, method, noise=noise, speed=speed, cover=cover)
    model, filtered = OuFxProcess(data.spot, found.speed, found.level, found.volatility), None
    if method == "kalman":
        filtered = found if speed is None and cover is None else estimators.kalman(data, found.noise_variance, None)
    bounds = intervals(data, confidence, filtered, noise_is_known=noise != "estimate")
    slowest, fastest = bounds.speed
    verdict = f"mean reverting: the speed is {slowest:.2f} to {fastest:.2f} with {confidence:.0%} confidence"
    if not slowest:
        verdict = (
            f"no mean reversion shown: a random walk is within the {confidence:.0%} interval (speed 0 to {fastest:.2f})"
        )
    series = pd.Series(np.exp(data.logs), data.dates, name=getattr(history, "name", None))
    return OuCalibration(
        model, _history_table(data, model), method, slowest > 0, verdict, *bounds, found.noise_variance, series
    )


def calibrate_gbm(history: HistoryLike, *, time_step: float | None = None) -> Calibration[GbmFxProcess]:
    """The historical drift and volatility of a Series of spots."""
    data = History.of(history, time_step)
    fit, count = data.transitions.regress(slope=1.0), len(data.steps)
    volatility = math.sqrt(fit.variance * count / (count - 1) / data.step)
    model = GbmFxProcess(data.spot, fit.intercept / data.step + volatility**2 / 2, volatility)
    return Calibration(model, _history_table(data, model))


def _history_table(data: History, model: FxModel) -> pd.DataFrame:
    horizons, observed, expected = data.horizons(), [], []
    for horizon in horizons.values():
        before, after = data.windows(horizon)
        observed.append(np.mean((after - before) ** 2))
        expected.append(np.mean((model.expectation(0, before, horizon) - before) ** 2) + model.variance(0, 0, horizon))
    return pd.DataFrame(comparison(np.sqrt(observed), np.sqrt(expected)), pd.Index(list(horizons), name="horizon"))
