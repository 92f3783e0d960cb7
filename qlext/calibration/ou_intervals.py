"""Confidence intervals of an Ornstein-Uhlenbeck process, for returns whose tails are fat and whose variance moves."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from qlext.arrays import Array
from qlext.calibration import ou_estimators as estimators
from qlext.calibration.history import History
from qlext.calibration.ou_estimators import Estimate
from qlext.errors import QlextWarning
from qlext.numerics.autoregression import unbiased_slope

Interval = tuple[float, float]

_PERIODS = 8  # few, so that each outlasts a spell of high or low volatility
_FEW_STEPS = 200  # below which a spread smaller than that of normal returns is taken for chance
_HIGHEST_CONFIDENCE = 0.999  # that the simulated slopes resolve
_LARGEST_SHARE = 0.1  # of the variance that one move can have without a warning
_LARGEST_SCORE = 6.0  # in standard deviations, likewise


class Intervals(NamedTuple):
    speed: Interval
    level: Interval
    volatility: Interval


def intervals(history: History, confidence: float, filtered: Estimate | None, noise_is_known: bool) -> Intervals:
    """Around least squares, or around the `filtered` estimate if the quotes may have noise."""
    transitions, tail = history.transitions, (1 - confidence) / 2
    fit = transitions.regress()
    residuals = transitions.residuals(fit)
    _warn_of_a_dominant_move(history, residuals)
    slope, volatility = fit.slope, estimators.least_squares(history).volatility
    squares, variance = residuals**2, fit.variance
    if filtered is not None and filtered.noise_variance:  # noise biases the regression, so the filter takes its place
        slope, volatility = math.exp(-filtered.speed * history.step), filtered.volatility
        variance *= (volatility / estimators.maximum_likelihood(history).volatility) ** 2
    if filtered is not None and not noise_is_known:  # it is told from the volatility by the reversal of moves
        squares = squares + 2 * residuals * np.append(0.0, residuals[:-1])

    score = -ndtri(tail) * max(transitions.error_ratio(fit), 1.0)
    steps = transitions.steps(estimators.checked_slope(slope))
    _, low_slope, high_slope = unbiased_slope(slope, steps, min(2 * ndtr(score) - 1, _HIGHEST_CONFIDENCE))
    slowest, fastest = (abs(math.log(value)) / history.step for value in (high_slope, low_slope))
    # The sample mean's error is largest at the slowest speed that the data allow.
    reach = float(-ndtri(tail) * volatility / (slowest * math.sqrt(history.span))) if slowest else math.inf
    centre = float(np.average(history.levels, weights=history.weights))
    low, high = _variance_ratios(squares / max(variance, 1e-300), transitions.weights, tail)
    return Intervals(
        speed=(slowest, fastest),
        level=(centre - reach, centre + reach),
        volatility=(volatility * math.sqrt(low), volatility * math.sqrt(high)),
    )


def _variance_ratios(squares: Array, weights: Array, tail: float) -> Interval:
    """The true variance over its estimate, given each step's contribution to the estimate, over the estimate.

    The textbook interval takes returns to be normal and independent. This one measures how much the estimate differs
    between parts of the history, and is the chi-squared interval with that spread.
    """
    period = ((np.cumsum(weights) - weights / 2) / weights.sum() * _PERIODS).astype(np.int64)
    deviations = np.bincount(period, weights * (squares - np.average(squares, weights=weights))) / weights.sum()
    relative_variance = deviations @ deviations * _PERIODS / (_PERIODS - 1)
    if len(squares) < _FEW_STEPS:
        relative_variance = max(relative_variance, 2 / len(squares))
    freedom = 2 / min(max(relative_variance, 1e-12), 2.0)
    widened = ndtr(stdtrit(_PERIODS - 1, tail))  # the spread is itself an estimate
    return float(freedom / chdtri(freedom, widened)), float(freedom / chdtri(freedom, 1 - widened))


def _warn_of_a_dominant_move(history: History, residuals: Array) -> None:
    squares = residuals**2
    largest, total = int(np.argmax(squares)), squares.sum()
    if squares[largest] > total * max(_LARGEST_SHARE, _LARGEST_SCORE**2 / len(squares)):
        when = f"at position {largest + 1}" if history.dates is None else f"to {history.dates[largest + 1]:%Y-%m-%d}"
        warnings.warn(
            f"the move {when} is {squares[largest] / total:.0%} of the history's variance. The process has no jumps, "
            "so its cone and intervals understate such moves; check the value, or fit the history after it",
            QlextWarning,
            stacklevel=4,
        )
