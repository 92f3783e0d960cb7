"""European FX options of one expiry under Heston-CIR-CIR, as Black's formula plus a table of what it misses.

With the rates independent of the rest, the log forward has a characteristic function in closed form. The other
correlations are not affine. They scale its logarithm so that the variance is right, and add their share of the third
cumulant, both to first order. Lewis's (2001) integral, less that of Black's formula, then gives the table.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from qlext.arrays import Array, Numbers
from qlext.engines.fx_tables.law import DAY, heston_noise
from qlext.numerics.piecewise import decay_integral
from qlext.processes.cir import CirProcess
from qlext.processes.heston_cir_cir import HestonDynamics

# The table's axes are uniform in the square root of the time left, in sqrt(v) / (sqrt(v) + its typical value), and in
# z / (|z| + SCORE_SCALE), where z is the log forward over the strike in Black deviations.
TIMES, VARIANCES, SCORES = 13, 20, 201
VARIANCE_STEP = 1 / 22  # so that the typical variance is on a node
SCORE_SCALE, SCORE_REACH = 1.5, 0.93
_FREQUENCIES = 1.2 * np.sinh(np.linspace(0.0, 4.8, 56))  # in units of one over the deviation
_CUMULANT_STEPS = 48
_FLAT_SKEW = 16.0  # the squared frequency beyond which the third cumulant's phase stops growing as a cube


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
        self._dynamics, self._years = dynamics, expiry * DAY
        self._processes = (dynamics.variance, *(shift.process for shift in dynamics.shifts))
        self._spans, self._scales, self._skews = self._correlation_effects()

    def black_variance(self, spans: Array) -> Array:
        """[4, span]: a constant, and the weights of the variance and of the domestic and foreign states, `spans`
        years before expiry. It is the variance at which Black's model gives sqrt(forward) the same mean."""
        constants, slopes = zip(*self._exponents(np.array(0.5 + 0j), spans), strict=True)
        return -8 * np.interp(spans, self._spans, self._scales) * np.array([sum(constants), *slopes]).real

    @functools.cached_property
    def corrections(self) -> Corrections:
        if not any(process.is_random for process in self._processes):
            return NO_CORRECTIONS
        spans = self._years * np.maximum(np.linspace(0.0, 1.0, TIMES), 0.02)[:, None, None] ** 2
        typical_root, shares = self._typical_root(), VARIANCE_STEP * np.arange(VARIANCES)[:, None]
        means = [process.expectation(0.0, process.x0, self._years - spans) for process in self._processes]
        states = [(typical_root * shares / (1 - shares)) ** 2, *means[1:]]
        constant, *weights = self.black_variance(spans)
        total = np.maximum(constant + sum(w * x for w, x in zip(weights, states, strict=True)), 1e-20)
        frequencies = _FREQUENCIES / np.sqrt(total)
        exponents = self._exponents(0.5 + 1j * frequencies, spans)
        exponent = sum(level + slope * x for (level, slope), x in zip(exponents, states, strict=True))
        black = -(_FREQUENCIES**2 + total / 4) / 2
        skew = np.interp(spans, self._spans, self._skews) * frequencies / (1 + _FREQUENCIES**2 / _FLAT_SKEW)
        excess = np.exp(np.interp(spans, self._spans, self._scales) * exponent + 1j * skew * black) - np.exp(black)
        call = excess / (2 * black)
        digital = -call * (np.sqrt(total) / 2 - 1j * _FREQUENCIES)
        return Corrections(_inverted(call), _inverted(digital), typical_root)

    def _typical_root(self) -> float:
        """Near the root of the mean variance, and such that today's variance is on a node."""
        process = self._processes[0]
        root = max(float(np.sqrt(process.expectation(0.0, process.x0, self._years / 2))), 1e-4)
        share = round(np.sqrt(process.x0) / (np.sqrt(process.x0) + root) / VARIANCE_STEP) * VARIANCE_STEP
        return float(np.sqrt(process.x0) * (1 - share) / share) if 0.1 < share < 0.8 else root

    def _exponents(self, power: Array, spans: Array) -> list[tuple[Array, Array]]:
        """For each factor by itself, the constant and the slope of log E[(final over present forward)^power]."""
        variance, *rates = self._processes
        speed = variance.speed - self._dynamics.correlation[0, 3] * variance.volatility * power
        exponents = [_transform(variance, speed, power * (1 - power) / 2, spans)]
        for rate, weight in zip(rates, (1 - power, power), strict=True):
            if rate.is_random:
                (constant, slope), (log_a, loading) = (
                    _transform(rate, rate.speed, weight, spans),
                    rate.coefficients(spans),
                )
                exponents.append((constant - weight * log_a, slope + weight * loading))
            else:
                exponents.append((np.zeros(spans.shape), np.zeros(spans.shape)))
        return exponents

    def _correlation_effects(self) -> tuple[Array, Array, Array]:
        """For times to expiry: the true variance over that with independent rates, and the covariance of the log
        forward with its own remaining variance that this scaling leaves out, for each unit of variance."""
        length = self._years / _CUMULANT_STEPS
        spans = length * (np.arange(_CUMULANT_STEPS) + 0.5)
        if not any(rate.is_random for rate in self._processes[1:]):
            return spans, np.ones_like(spans), np.zeros_like(spans)
        noise = heston_noise(self._dynamics, self._years - spans)
        independent = noise * np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1]])
        variance, leverage = self._cumulants(noise, spans)
        own_variance, own_leverage = self._cumulants(independent, spans)
        scales = np.maximum(variance, 0.0) / np.maximum(own_variance, 1e-100)
        return spans + length / 2, scales, (leverage - scales * own_leverage) / np.maximum(variance, 1e-100)

    def _cumulants(self, noise: Array, spans: Array) -> tuple[Array, Array]:
        """To the end of each step back from expiry: the log forward's variance, and its covariance with what is left
        of that variance. `noise` and `spans` are at the middles of the steps."""
        length, (_, domestic, foreign) = 2 * spans[0], self._processes
        on_domestic, on_foreign = domestic.coefficients(spans)[1], -foreign.coefficients(spans)[1]
        weights = np.column_stack([np.zeros_like(spans), on_domestic, on_foreign, np.ones_like(spans)])
        with_forward = np.einsum("tij,tj->ti", noise, weights)
        shares = weights * with_forward  # of the forward's variance, each of which grows with its factor's level
        # The drifts that the factors gain halfway between the two currencies' forward measures.
        drifts = with_forward[:, :3] / 2 - on_domestic[:, None] * noise[:, :3, 1]
        drifts[:, 2] -= noise[:, 2, 3]
        rate, leverage = shares.sum(axis=1), np.zeros_like(spans)
        lags = [np.maximum(spans[:, None] - spans + half, 0.0) for half in (-length / 2, length / 2)]
        for factor, (process, share) in enumerate(zip(self._processes, shares.T[[3, 1, 2]], strict=True)):
            mean = np.maximum(process.expectation(0.0, process.x0, self._years - spans), 1e-100)
            on_level = (decay_integral(process.speed, lags[1]) - decay_integral(process.speed, lags[0])) @ (
                share / mean
            )
            rate, leverage = rate + on_level * drifts[:, factor], leverage + on_level * with_forward[:, factor]
        return length * np.cumsum(rate), length * np.cumsum(leverage)


def _transform(process: CirProcess, speed: Numbers | complex, weight: Array, spans: Array) -> tuple[Array, Array]:
    """The constant and the slope of log E[exp(-weight x integral of x)], where x reverts at a complex `speed`."""
    speed = speed + 1e-9
    root = np.sqrt(speed**2 + 2 * process.volatility**2 * weight)
    decay, limit = -np.expm1(-root * spans) / root, 2 * weight / (speed + root)
    gap = process.volatility**2 * limit * decay / 2
    is_small = np.abs(gap) < 1e-5
    ratio = np.where(is_small, 1 + gap / 2, -np.log(1 - gap) / np.where(is_small, 1.0, gap))
    return process.speed * process.level * limit * (decay * ratio - spans), -weight * decay / (1 - gap)


def _inverted(transform: Array) -> Array:
    real, imaginary = _inversion()
    rows = transform.reshape(-1, len(_FREQUENCIES))
    table = np.ascontiguousarray(rows.real) @ real - np.ascontiguousarray(rows.imag) @ imaginary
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
