"""European FX options of one expiry under Heston-CIR-CIR, as Black's formula plus a table of what it misses.

The table is Lewis's (2001) Fourier integral less that of Black's formula. It has the two rates at their means; a
path's own rates set its forward, its discounting and its Black variance.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from qlext.arrays import Array
from qlext.engines.fx_tables.law import DAY
from qlext.engines.fx_tables.transform import VARIANCE, Parameters, black_coefficients, log_transforms
from qlext.processes.heston_cir_cir import HestonDynamics

# The table's axes are uniform in the square root of the time left, in sqrt(v) / (sqrt(v) + its typical value), and in
# z / (|z| + SCORE_SCALE), where z is the log forward over the strike in Black deviations.
TIMES, VARIANCES, SCORES = 13, 20, 201
VARIANCE_STEP = 1 / 22  # so that the typical variance is on a node
SCORE_SCALE, SCORE_REACH = 1.5, 0.93
_FREQUENCIES = 1.2 * np.sinh(np.linspace(0.0, 4.8, 56))  # in units of one over the deviation


class Corrections(NamedTuple):
    """[time, variance, score]. A call is worth Black's value plus sqrt(forward x strike) x deviation x `call`, and
    the chance of ending above the strike is Black's plus sqrt(forward / strike) x `digital`."""

    call: Array
    digital: Array
    typical_root: float


NO_CORRECTIONS = Corrections(np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32), 1.0)


class Smile:
    """Of the process's own pair, for options that expire on day `expiry`."""

    def __init__(self, dynamics: HestonDynamics, expiry: int) -> None:
        self._parameters, self._years = Parameters.of(dynamics), expiry * DAY
        self._variance = dynamics.variance
        self._spans = self._years * np.maximum(np.linspace(0.0, 1.0, TIMES), 0.02) ** 2
        processes = dynamics.processes
        self._means = np.column_stack([each.expectation(0.0, each.x0, self._years - self._spans) for each in processes])
        # The correlations that are not affine scale Black's variance by as much as they do at the mean states.
        correlated = -8 * log_transforms(self._parameters, self._spans, self._means, np.zeros((TIMES, 1)))[:, 0].real
        independent = _at(black_coefficients(self._parameters, self._spans), self._means)
        self._scales = np.where(independent > 1e-10, correlated / independent, 1.0).clip(0.01)

    def black_variance(self, spans: Array) -> Array:
        """[4, span]: a constant, and the weights of the variance and of the domestic and foreign states, `spans`
        years before expiry."""
        return np.interp(spans, self._spans, self._scales) * black_coefficients(self._parameters, spans)

    @functools.cached_property
    def corrections(self) -> Corrections:
        if not self._parameters.volatilities.any():
            return NO_CORRECTIONS
        typical_root, shares = self._typical_root(), VARIANCE_STEP * np.arange(VARIANCES)
        spans, states = np.repeat(self._spans, VARIANCES), np.repeat(self._means, VARIANCES, axis=0)
        states[:, VARIANCE] = np.tile((typical_root * shares / (1 - shares)) ** 2, TIMES)
        total = _at(self.black_variance(spans), states)[:, None]
        exponent = log_transforms(self._parameters, spans, states, _FREQUENCIES / np.sqrt(total))
        black = -(_FREQUENCIES**2 + total / 4) / 2
        call = (np.exp(exponent) - np.exp(black)) / (2 * black)
        digital = -call * (np.sqrt(total) / 2 - 1j * _FREQUENCIES)
        return Corrections(_inverted(call), _inverted(digital), typical_root)

    def _typical_root(self) -> float:
        """Near the root of the mean variance, and such that today's variance is on a node."""
        process = self._variance
        root = max(float(np.sqrt(process.expectation(0.0, process.x0, self._years / 2))), 1e-4)
        share = round(np.sqrt(process.x0) / (np.sqrt(process.x0) + root) / VARIANCE_STEP) * VARIANCE_STEP
        return float(np.sqrt(process.x0) * (1 - share) / share) if 0.1 < share < 0.8 else root


def _at(coefficients: Array, states: Array) -> Array:
    return np.maximum(coefficients[0] + np.einsum("fc,cf->c", coefficients[1:], states), 1e-20)


def _inverted(transform: Array) -> Array:
    real, imaginary = _inversion()
    table = np.ascontiguousarray(transform.real) @ real - np.ascontiguousarray(transform.imag) @ imaginary
    return table.reshape(TIMES, VARIANCES, SCORES).astype(np.float32)


@functools.cache
def _inversion() -> tuple[Array, Array]:
    """[frequency, score]: the integrals of each frequency's spline against the cosine and the sine, over pi."""
    step = 0.04
    fine = np.arange(step / 2, _FREQUENCIES[-1], step)
    splines = CubicSpline(_FREQUENCIES, np.eye(len(_FREQUENCIES)))(fine).T * step / np.pi
    shares = np.linspace(-SCORE_REACH, SCORE_REACH, SCORES)
    angles = np.outer(fine, SCORE_SCALE * shares / (1 - np.abs(shares)))
    fade = np.minimum((SCORE_REACH - np.abs(shares)) / 0.015, 1.0)  # so that Black's formula alone serves beyond
    return splines @ np.cos(angles) * fade, splines @ np.sin(angles) * fade
