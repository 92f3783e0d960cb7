"""Estimators of an Ornstein-Uhlenbeck process from a history. Levels are logarithms over the last spot."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import ndtri

from qlext.arrays import Array
from qlext.calibration.history import History
from qlext.errors import InputError
from qlext.numerics.autoregression import Regression, kalman_filter, unbiased_slope
from qlext.numerics.piecewise import decay_integral

SLOWEST = 1e-3  # a speed below this is reported as zero: a half-life of 700 years


class Estimate(NamedTuple):
    speed: float
    level: float
    volatility: float
    noise_variance: float = 0.0


def exact_parameters(fit: Regression, step: float) -> Estimate:
    """From the exact transition law. A slope of 1 or more shows no reversion, and gives a random walk."""
    speed = -math.log(checked_slope(fit.slope)) / step
    if speed < SLOWEST:
        return Estimate(0.0, 0.0, math.sqrt(fit.variance / step))
    return Estimate(speed, fit.intercept / (1 - fit.slope), math.sqrt(fit.variance / decay_integral(2 * speed, step)))


def checked_slope(slope: float) -> float:
    if not slope > 0:
        raise InputError(
            f"successive values have a correlation of {slope:.2f}, so no speed fits; give levels, not returns"
        )
    return slope


def maximum_likelihood(history: History) -> Estimate:
    return exact_parameters(history.transitions.regress(), history.step)


def least_squares(history: History) -> Estimate:
    """The same line as maximum likelihood, with the unbiased residual variance."""
    fit, count = history.transitions.regress(), len(history.steps)
    return exact_parameters(fit._replace(variance=fit.variance * count / (count - 2)), history.step)


def euler_least_squares(history: History) -> Estimate:
    """Huang's equations 10 to 12: the regression of changes on levels, read as an Euler step."""
    fit = history.transitions.regress()
    speed, volatility = (1 - fit.slope) / history.step, math.sqrt(fit.variance / history.step)
    if speed < SLOWEST:
        return Estimate(0.0, 0.0, volatility)
    return Estimate(speed, fit.intercept / (1 - fit.slope), volatility)


def bias_corrected(history: History) -> Estimate:
    """Indirect inference on the mean of the least-squares slope."""
    transitions = history.transitions
    biased = checked_slope(transitions.regress().slope)
    steps = transitions.steps(biased)
    slope = unbiased_slope(biased, steps, 0.9)[0]
    fit = transitions.regress(slope)
    # Generalised least squares with a stationary start: unlike intercept / (1 - slope), it stays within the data.
    level = ((1 + slope) * transitions.before[0] + steps * fit.intercept) / (1 + slope + steps * (1 - slope))
    return exact_parameters(fit._replace(intercept=level * (1 - slope)), history.step)


def autocorrelation(history: History) -> Estimate:
    """The speed whose exp(-speed x lag) is nearest to the autocorrelation, at lags up to a tenth of the history."""
    longest = max(round(history.span / history.step) // 10, 1)
    lags = np.unique(np.rint(np.linspace(1, longest, 24))) * history.step
    windows = {lag: pair for lag in lags if len((pair := history.windows(lag))[0]) > 2}
    mean, lags = np.average(history.levels, weights=history.weights), np.array(list(windows))
    variance = np.average((history.levels - mean) ** 2, weights=history.weights)
    observed = np.array([np.mean((before - mean) * (after - mean)) for before, after in windows.values()]) / variance
    bounds = math.log(SLOWEST / 2), math.log(5 / history.step)
    best = minimize_scalar(lambda x: np.square(np.exp(-math.exp(x) * lags) - observed).sum(), bounds=bounds)
    return exact_parameters(history.transitions.regress(math.exp(-math.exp(best.x) * history.step)), history.step)


def quantile_inversion(history: History, quantile: float) -> Estimate:
    """The narrowest cone from the last spot that holds history's quantiles of log changes at every horizon."""
    horizons, lower, upper = history.change_quantiles(quantile)
    speeds = np.geomspace(0.01, 10, 200)[:, None]
    mean = speeds * decay_integral(speeds, horizons)
    spread = ndtri(quantile) * np.sqrt(decay_integral(2 * speeds, horizons))
    # Each horizon bounds the level from both sides; the least volatility is that at which all the bounds meet.
    floor, ceiling, slack = upper / mean, lower / mean, spread / mean
    needed = ((floor[:, :, None] - ceiling[:, None, :]) / (slack[:, :, None] + slack[:, None, :])).max(axis=(1, 2))
    best = np.argmin(needed * spread.sum(axis=1))
    return Estimate(
        float(speeds[best, 0]), float((floor[best] - needed[best] * slack[best]).max()), float(needed[best])
    )


def kalman(history: History, noise: float | None, speed: float | None) -> Estimate:
    """Maximum likelihood with observation noise. A noise variance or a speed of None is estimated."""
    observed, first = history.levels, maximum_likelihood(history)
    step_variance, span = first.volatility**2 * history.step, history.steps.sum()
    # Units in which each coordinate's standard error is near 1, so that the search needs few steps.
    unit = len(history.steps) ** -0.5
    speed_unit = math.sqrt(2 * max(first.speed, 1 / span) / span)

    # The coordinates are the log volatility, then the speed and the noise where they are free.
    start = [0.0]
    bounds: list[tuple[float, float | None]] = [(-8 / unit, 3 / unit)]
    if speed is None:
        start.append(max(first.speed, SLOWEST) / speed_unit)
        bounds.append((SLOWEST / 2 / speed_unit, None))
    if noise is None:
        start.append(0.0)
        bounds.append((0.0, None))

    def filtered(x: Array) -> tuple[float, Estimate]:
        """The log-likelihood at these coordinates, and the parameters with their best level."""
        trial_speed = float(speed_unit * x[1] if speed is None else speed)
        volatility = first.volatility * math.exp(unit * x[0])
        variance = float(step_variance * unit * x[-1] if noise is None else noise)
        likelihood, level, _ = kalman_filter(
            observed, history.steps, trial_speed, volatility, variance, variance, math.nan
        )
        return likelihood, Estimate(trial_speed, level, volatility, variance)

    options = {"eps": 1e-5, "ftol": 1e-12, "gtol": 1e-3}
    best = minimize(lambda x: -filtered(x)[0], start, method="L-BFGS-B", bounds=bounds, options=options)
    _, found = filtered(best.x)
    return found if found.speed >= SLOWEST else found._replace(speed=0.0, level=0.0)


def covering_volatility(history: History, estimate: Estimate, quantile: float) -> float:
    """The estimate's volatility, raised if need be until its cone holds history's quantiles at every horizon."""
    horizons, lower, upper = history.change_quantiles(quantile)
    mean = estimate.level * estimate.speed * decay_integral(estimate.speed, horizons)
    spread = ndtri(0.975 if quantile == 1 else quantile) * np.sqrt(decay_integral(2 * estimate.speed, horizons))
    return max(estimate.volatility, float((np.maximum(upper - mean, mean - lower) / spread).max()))
