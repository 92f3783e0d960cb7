"""The square-root diffusion dx = speed (level - x) dt + volatility sqrt(x) dW: its transform and its steps."""

import math

import numpy as np

from qlext.arrays import Array, IntArray, Numbers
from qlext.numerics.kernels import inline, kernel, log, normal_cdf
from qlext.numerics.piecewise import decay_integral

STEPS_PER_YEAR = 16
MIN_STEPS = 64
_SWITCH = 1.5  # of variance over squared mean, between the scheme's two branches
DECAY, MEAN, VARIANCE_ON_X, VARIANCE, AREA_ON_ENDS, AREA, VOLATILITY = range(7)


def affine_coefficients(speed: float, drift: float, volatility: float, time: Numbers) -> tuple[Array, Array]:
    """(log_a, b) with E[exp(-integral of x)] = exp(log_a - b x0), for a constant `drift` of speed x level.

    Written so that zero speed and zero volatility are limits like any other value.
    """
    root = math.hypot(speed, math.sqrt(2) * volatility)
    decay = decay_integral(root, time)
    if speed + root < 1e-100:
        return -drift * np.square(time) / 2, decay
    gap = np.maximum(volatility**2 * decay / (speed + root), 1e-100)
    return 2 * drift / (speed + root) * (-decay * np.log1p(-gap) / gap - time), decay / (1 - gap)


def step_times(outputs: Array, steps: int | None = None, per_year: int = STEPS_PER_YEAR) -> tuple[Array, IntArray]:
    """A grid from zero that holds `outputs`, and their places in it.

    By default steps are at most 1 / `per_year` and 1/64 of the time to the next output. With `steps`, they are at most
    that fraction of it. The grid does not depend on model parameters, so fits stay on common random numbers.
    """
    starts = np.append(0.0, outputs[:-1])
    longest = outputs / steps if steps else np.minimum(outputs / MIN_STEPS, 1 / per_year)
    counts = np.ceil((outputs - starts) / np.maximum(longest, 1e-300) - 1e-9).astype(np.int64)
    counts = np.maximum(counts, outputs > 0)
    pieces = [np.linspace(start, end, count + 1)[1:] for start, end, count in zip(starts, outputs, counts, strict=True)]
    return np.concatenate([[0.0], *pieces]), np.cumsum(counts)


@kernel
def step_table(speed: float, level: float, volatility: float, lengths: Array) -> Array:
    """[step, coefficient] for `advance`. Variances are per unit of squared volatility."""
    table = np.empty((len(lengths), 7))
    for i, length in enumerate(lengths):
        decay, span = math.exp(-speed * length), -math.expm1(-speed * length) / speed if speed > 1e-100 else length
        on_ends = span / (1 + decay)  # tanh(speed length / 2) / speed: the trapezium rule, made exact in the mean
        mean = level * speed * span
        table[i] = decay, mean, decay * span, mean * span / 2, on_ends, level * (length - 2 * on_ends), volatility
    return table


@inline
def _quadratic(ratio: float, normal: float) -> float:
    """A unit-variance shock that keeps x a square, given the ratio of variance to squared mean."""
    kept = math.sqrt(1.0 - 0.5 * min(ratio, 2.0))
    spread = 0.5 / (1.0 + kept)
    return 2.0 * math.sqrt(kept * spread) * normal + math.sqrt(ratio) * spread * (normal * normal - 1.0)


@kernel
def advance(step: Array, normals: Array, x: Array, area: Array, shock: Array) -> None:
    """One quadratic-exponential step (Andersen 2008), which has the exact mean and variance and never goes below zero.

    Updates `x`, and writes the step's integral of x to `area` and (x - its mean) / volatility to `shock`.
    """
    decay, constant, on_x, variance, on_ends, flat, volatility = step
    squared, highest = volatility * volatility, 0
    for p in range(len(x)):
        mean, unit_variance = decay * x[p] + constant, on_x * x[p] + variance
        ratio = squared * unit_variance / max(mean * mean, 1e-200)
        highest += ratio > _SWITCH
        shock[p] = math.sqrt(unit_variance) * _quadratic(ratio, normals[p])
    if highest:  # near zero: a mass at zero and an exponential tail
        for p in range(len(x)):
            mean = decay * x[p] + constant
            ratio = squared * (on_x * x[p] + variance) / max(mean * mean, 1e-200)
            alive = 2.0 / (ratio + 1.0)
            tail = mean / alive * log(max(alive / normal_cdf(-normals[p]), 1.0))
            shock[p] = (tail - mean) / volatility if ratio > _SWITCH else shock[p]
    for p in range(len(x)):
        new = max(decay * x[p] + constant + volatility * shock[p], 0.0)
        area[p] = on_ends * (x[p] + new) + flat
        x[p] = new


@kernel
def simulate(x0: float, table: Array, normals: Array) -> tuple[Array, Array]:
    """x and its integral as [time, path], from normals as [step, path]."""
    steps, paths = normals.shape
    levels, integrals = np.empty((steps + 1, paths)), np.zeros((steps + 1, paths))
    x, area, shock = np.full(paths, x0), np.empty(paths), np.empty(paths)
    levels[0] = x0
    for i in range(steps):
        advance(table[i], normals[i], x, area, shock)
        for p in range(paths):
            levels[i + 1, p] = x[p]
            integrals[i + 1, p] = integrals[i, p] + area[p]
    return levels, integrals
