"""First-order autoregressions: least squares, its small-sample distribution, and the Kalman likelihood."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qlext.arrays import Array
from qlext.numerics.kernels import kernel

_MAX_STEPS = 1000  # longer samples share this length's distribution, which depends on speed x span alone
_SAMPLES = 8192
_REVERSIONS = np.linspace(0.0, 10.0, 31) ** 2  # speed x span; beyond them the large-sample normal law holds


class Regression(NamedTuple):
    """after = intercept + slope x before + noise. The variance is the maximum-likelihood one."""

    slope: float
    intercept: float
    variance: float


def regress(before: Array, after: Array, slope: float | None = None) -> Regression:
    x, y = before - before.mean(), after - after.mean()  # centred: raw sums lose every digit of a slope near 1
    slope = float((x * y).sum() / (x * x).sum()) if slope is None else slope
    return Regression(slope, float(after.mean() - slope * before.mean()), float(np.mean((y - slope * x) ** 2)))


def unbiased_slope(slope: float, steps: int, confidence: float) -> tuple[float, float, float]:
    """The true slope whose mean estimate is `slope`, then an interval from inverting the estimator's quantiles.

    All three are at most 1. Least squares is biased low by about 4 / steps, which near 1 is most of the speed.
    """
    simulated = min(steps, _MAX_STEPS)
    power, estimates = steps / simulated, _slope_distribution(simulated)
    observed, truths = slope**power, np.exp(-_REVERSIONS / simulated)
    tail, spread = (1 - confidence) / 2, math.sqrt(max(1 - slope**2, 0.0) / steps)
    curves = estimates.mean(axis=1), *(estimates[:, round(q * (_SAMPLES - 1))] for q in (1 - tail, tail))
    results = []
    for curve, score in zip(curves, (0.0, ndtri(tail), -ndtri(tail)), strict=True):
        if observed >= curve[-1]:
            results.append(np.interp(observed, np.maximum.accumulate(curve[::-1]), truths[::-1]) ** (1 / power))
        else:
            results.append(min(max(slope + (1 + 3 * slope) / steps + score * spread, 1e-12), 1.0))
    return float(results[0]), float(results[1]), float(results[2])


@functools.lru_cache(maxsize=16)
def _slope_distribution(steps: int) -> Array:
    """Sorted least-squares slopes as [reversion, sample], from stationary starts."""
    normals = np.random.default_rng(2013).standard_normal((steps + 1, _SAMPLES))
    return np.sort([_simulated_slopes(math.exp(-reversion / steps), normals) for reversion in _REVERSIONS], axis=1)


@kernel
def _simulated_slopes(slope: float, normals: Array) -> Array:
    steps, samples = normals.shape[0] - 1, normals.shape[1]
    x = normals[0] / math.sqrt(1 - slope**2) if slope < 1 else np.zeros(samples)
    first, total, squares, products = x.copy(), np.zeros(samples), np.zeros(samples), np.zeros(samples)
    for i in range(1, steps + 1):
        for p in range(samples):
            new = slope * x[p] + normals[i, p]
            total[p] += x[p]
            squares[p] += x[p] * x[p]
            products[p] += x[p] * new
            x[p] = new
    return (products - total * (total - first + x) / steps) / (squares - total * total / steps)


@kernel
def kalman_filter(
    observed: Array, steps: Array, speed: float, volatility: float, noise: float, initial_variance: float, level: float
) -> tuple[float, float, float]:
    """(log-likelihood, level, last filtered state) of an Ornstein-Uhlenbeck process seen with `noise` variance.

    The state starts at the first observation. A NaN `level` is estimated: it enters linearly, so the filter carries
    the state's derivative by it and maximises in closed form.
    """
    state, on_level, variance = observed[0], 0.0, initial_variance
    logs = errors = cross = levers = 0.0
    step = decay = added = total = log_total = -1.0
    for i in range(len(steps)):
        if steps[i] != step:
            step = steps[i]
            decay = math.exp(-speed * step)
            added = volatility**2 * (-math.expm1(-2 * speed * step) / (2 * speed) if speed > 0 else step)
        state, on_level, variance = decay * state, decay * on_level + 1 - decay, decay * decay * variance + added
        if variance + noise != total:  # it soon settles, and the logarithm is the dearest part
            total = variance + noise
            log_total = math.log(2 * math.pi * total)
        surprise, inverse = observed[i + 1] - state, 1 / total
        logs += log_total
        errors += surprise * surprise * inverse
        cross += surprise * on_level * inverse
        levers += on_level * on_level * inverse
        gain = variance * inverse
        state, on_level, variance = state + gain * surprise, on_level * (1 - gain), gain * noise
    if math.isnan(level):
        level = cross / levers if levers > 0 else state
    return -0.5 * (logs + errors - 2 * level * cross + level * level * levers), level, state + level * on_level
