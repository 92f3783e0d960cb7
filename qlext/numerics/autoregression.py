"""First-order autoregressions: least squares, its small-sample distribution, and the Kalman likelihood."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qlext.arrays import Array
from qlext.numerics.kernels import kernel
from qlext.numerics.piecewise import decay_integral

_MAX_STEPS = 1000  # longer samples share this length's distribution, which depends on speed x span alone
_SAMPLES = 8192
_REVERSIONS = np.linspace(0.0, 10.0, 31) ** 2  # speed x span; beyond them the large-sample normal law holds
_TRENDING = 0.7  # a quantile of a random walk's slopes, below the upper end of even a 50% interval
_REWEIGHTINGS = 12


class Regression(NamedTuple):
    """after = intercept + slope x before + noise, over one step. The variance is the maximum-likelihood one."""

    slope: float
    intercept: float
    variance: float


@dataclass(frozen=True, eq=False)
class Transitions:
    """Values `before` and `after` intervals of `lengths` steps. `weights` are their shares in the variance."""

    before: Array
    after: Array
    lengths: Array
    weights: Array

    @classmethod
    def of_one_step(cls, before: Array, after: Array) -> "Transitions":
        return cls(before, after, np.ones(len(before)), np.ones(len(before)))

    @functools.cached_property
    def is_regular(self) -> bool:
        return bool((self.lengths == 1).all())

    def regress(self, slope: float | None = None) -> Regression:
        """Least squares, with the `slope` given or fitted. Longer intervals enter by their exact law."""
        reversion_at = 1.0 if slope is None else slope
        for _ in range(1 if self.is_regular or slope is not None else _REWEIGHTINGS):
            after, precision = self._as_one_step(reversion_at)
            mean_before, mean_after = (values @ precision / precision.sum() for values in (self.before, after))
            x, y = self.before - mean_before, after - mean_after  # centred: raw sums lose the digits of a slope near 1
            reversion_at = fitted = float((precision * x) @ y / ((precision * x) @ x)) if slope is None else slope
        variance = float(self.weights @ (precision * (y - fitted * x) ** 2) / self.weights.sum())
        return Regression(fitted, float(mean_after - fitted * mean_before), variance)

    def residuals(self, fit: Regression) -> Array:
        """Scaled so that each has the variance of one step's noise."""
        after, precision = self._as_one_step(fit.slope)
        return (after - fit.intercept - fit.slope * self.before) * np.sqrt(precision)

    def steps(self, slope: float) -> int:
        """The number of single steps that would tell as much about the slope. A long gap tells little."""
        return round(self._as_one_step(slope)[1].sum())

    def error_ratio(self, fit: Regression) -> float:
        """The slope's standard error if the noise's variance moves with the level (White's), over the usual one."""
        _, precision = self._as_one_step(fit.slope)
        leverage = precision * (self.before - self.before @ precision / precision.sum()) ** 2
        return math.sqrt(leverage @ self.residuals(fit) ** 2 / leverage.sum() / fit.variance) if fit.variance else 1.0

    def _as_one_step(self, slope: float) -> tuple[Array, Array]:
        """`after` rescaled to have the mean of a single step, and its precision over that of a single step."""
        if self.is_regular:
            return self.after, self.lengths
        speed = -math.log(min(max(slope, 1e-12), 1.0))
        drift, variance = (
            decay_integral(rate, self.lengths) / decay_integral(rate, 1.0) for rate in (speed, 2 * speed)
        )
        return self.before + (self.after - self.before) / drift, drift**2 / variance


def unbiased_slope(slope: float, steps: int, confidence: float) -> tuple[float, float, float]:
    """The true slope whose mean estimate is `slope`, then an interval from inverting the estimator's quantiles.

    All three are at most 1. Least squares is biased low by about 4 / steps, which near 1 is most of the speed.
    """
    simulated = min(steps, _MAX_STEPS)
    power, (estimates, means) = steps / simulated, _slope_distribution(simulated)
    observed, truths = slope**power, np.exp(-_REVERSIONS / simulated)
    tail, spread = (1 - confidence) / 2, math.sqrt(max(1 - slope**2, 0.0) / steps)

    def quantile(level: float) -> Array:
        return estimates[:, round(level * (_SAMPLES - 1))]

    def invert(curve: Array, value: float, score: float) -> float:
        if value < curve[-1]:
            return min(max(slope + (1 + 3 * slope) / steps + score * spread, 1e-12), 1.0)
        return float(np.interp(value, np.maximum.accumulate(curve[::-1]), truths[::-1]) ** (1 / power))

    # A sample that trends by chance fits no slope up to 1, and would leave the interval as the single point 1. It says
    # no more against reversion than a random walk often does.
    trending = quantile(_TRENDING)[0]
    lowest = invert(quantile(1 - tail), min(observed, trending), ndtri(tail))
    return invert(means, observed, 0.0), lowest, invert(quantile(tail), observed, -ndtri(tail))


@functools.lru_cache(maxsize=16)
def _slope_distribution(steps: int) -> tuple[Array, Array]:
    """Sorted least-squares slopes as [reversion, sample], from stationary starts, and their means."""
    normals = np.random.default_rng(2013).standard_normal((steps + 1, _SAMPLES))
    slopes = np.sort([_simulated_slopes(math.exp(-reversion / steps), normals) for reversion in _REVERSIONS], axis=1)
    return slopes, slopes.mean(axis=1)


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
    step = decay = added = total = log_total = inverse = -1.0
    for i in range(len(steps)):
        if steps[i] != step:
            step = steps[i]
            decay = math.exp(-speed * step)
            added = volatility**2 * (-math.expm1(-2 * speed * step) / (2 * speed) if speed > 0 else step)
        state, on_level, variance = decay * state, decay * on_level + 1 - decay, decay * decay * variance + added
        if variance + noise != total:  # it soon settles, and the logarithm and the division are the dearest parts
            total = variance + noise
            log_total, inverse = math.log(2 * math.pi * total), 1 / total
        surprise = observed[i + 1] - state
        logs += log_total
        errors += surprise * surprise * inverse
        cross += surprise * on_level * inverse
        levers += on_level * on_level * inverse
        gain = variance * inverse
        state, on_level, variance = state + gain * surprise, on_level * (1 - gain), gain * noise
    if math.isnan(level):
        level = cross / levers if levers > 0 else state
    return -0.5 * (logs + errors - 2 * level * cross + level * level * levers), level, state + level * on_level
