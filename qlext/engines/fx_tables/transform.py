"""log E[(final over present forward)^z] under Heston-CIR-CIR, in the domestic forward measure.

With the rates independent of the rest it is affine in the three states, in closed form. Each other correlation adds
a term in the square roots of two states. Those terms are taken to first order: they are integrated over time with the
mean of each root under the independent model, tilted by the same power z.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from qlext.arrays import Array
from qlext.numerics.kernels import exp, inline, kernel
from qlext.processes.heston_cir_cir import HestonDynamics

VARIANCE, DOMESTIC, FOREIGN, SPOT = range(4)
_GAUSS = np.polynomial.legendre.leggauss(4)
_NODES, _WEIGHTS = (1 + _GAUSS[0]) / 2, _GAUSS[1] / 2  # on the unit interval
_NEGLIGIBLE = -18.0  # the logarithm of a transform


class Parameters(NamedTuple):
    """Of the variance and the two rates. `inflows` are speed x level, and `correlation` has the spot last."""

    speeds: Array
    inflows: Array
    volatilities: Array
    correlation: Array

    @classmethod
    def of(cls, dynamics: HestonDynamics) -> "Parameters":
        processes = dynamics.processes
        return cls(
            speeds=np.array([each.speed for each in processes]),
            inflows=np.array([each.speed * each.level for each in processes]),
            volatilities=np.array([each.volatility * each.is_random for each in processes]),
            correlation=np.array(dynamics.correlation, order="C"),
        )


@inline
def _inverse(z: complex) -> complex:
    """This and `_root` skip the guards against overflow, which take most of the library's time."""
    return z.conjugate() * (1.0 / (z.real * z.real + z.imag * z.imag))


@inline
def _root(z: complex) -> complex:
    larger = math.sqrt((math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    return complex(larger, smaller) if z.real >= 0 else complex(abs(smaller), math.copysign(larger, z.imag))


@inline
def _equation(model: Parameters, factor: int, power: complex) -> tuple[complex, complex, complex]:
    """A factor enters as E[exp(-weight x its integral)], reverting at `speed`. Returns (weight, speed, root)."""
    speed, volatility = model.speeds[factor] + 1e-9 + 0j, model.volatilities[factor]
    weight = 1 - power if factor == DOMESTIC else power
    if factor == VARIANCE:
        weight, speed = 0.5 * power * (1 - power), speed - model.correlation[VARIANCE, SPOT] * volatility * power
    return weight, speed, _root(speed * speed + 2 * volatility**2 * weight)


@inline
def _riccati(root: complex, curvature: complex, time: float) -> tuple[complex, complex, complex]:
    """The loading for each unit of weight, its slope in time, and (1 - exp(-root x time)) / root."""
    exponent = root * time
    decayed = exp(-exponent.real) * complex(math.cos(exponent.imag), -math.sin(exponent.imag))
    is_small = abs(exponent.real) + abs(exponent.imag) < 1e-4
    decay = time * (1 - 0.5 * exponent + exponent * exponent * (1 / 6)) if is_small else (1 - decayed) * _inverse(root)
    inverse = _inverse(1 - curvature * decay)
    return decay * inverse, decayed * inverse * inverse, decay


@kernel
def _affine(
    model: Parameters, factor: int, weight: complex, speed: complex, root: complex, span: float
) -> tuple[complex, complex]:
    """The constant and the slope of log E[exp(-weight x integral)]."""
    curvature = model.volatilities[factor] ** 2 * weight * _inverse(speed + root)
    loading, _, decay = _riccati(root, curvature, span)
    gap = curvature * decay
    ratio = 1 + gap / 2 if abs(gap.real) + abs(gap.imag) < 1e-5 else -cmath.log(1 - gap) / gap
    return 2 * model.inflows[factor] * weight * _inverse(speed + root) * (decay * ratio - span), -weight * loading


@kernel
def _bond(model: Parameters, factor: int, span: float) -> tuple[complex, complex]:
    weight, speed, root = _equation(model, factor, 0j if factor == DOMESTIC else 1 + 0j)
    return _affine(model, factor, weight, speed, root, span)


@kernel
def black_coefficients(model: Parameters, spans: Array) -> Array:
    """[4, span]: the constant, and the weight of each state, in the variance at which Black's model gives the root
    of the forward the same mean as the independent model does."""
    out = np.zeros((4, len(spans)))
    for factor in range(3):
        weight, speed, root = _equation(model, factor, 0.5 + 0j)
        for i, span in enumerate(spans):
            if factor == VARIANCE or model.volatilities[factor]:
                constant, slope = _affine(model, factor, weight, speed, root, span)
                log_a, on_state = (0j, 0j) if factor == VARIANCE else _bond(model, factor, span)
                out[0, i] -= 8 * (constant - weight * log_a).real
                out[1 + factor, i] = -8 * (slope - weight * on_state).real
    return out


@kernel
def log_transforms(model: Parameters, spans: Array, states: Array, frequencies: Array) -> Array:
    """At z = 1/2 + i x `frequencies`, which are [case, frequency] and rise. `states` are [case, factor]."""
    out = np.full(frequencies.shape, 2 * _NEGLIGIBLE + 0j)
    is_mixed = (model.volatilities[DOMESTIC] > 0) | (model.volatilities[FOREIGN] > 0)
    roots = np.zeros((3, len(_NODES)), np.complex128)
    shocks, work = roots.copy(), roots.copy()
    for case, span in enumerate(spans):
        bonds = ((0j, 0j), _bond(model, DOMESTIC, span), _bond(model, FOREIGN, span))
        for i, frequency in enumerate(frequencies[case]):
            power, total = 0.5 + 1j * frequency, 0j
            for factor in range(3):
                if factor == VARIANCE or model.volatilities[factor]:
                    state, (weight, speed, root) = states[case, factor], _equation(model, factor, power)
                    constant, slope = _affine(model, factor, weight, speed, root, span)
                    total += constant + slope * state - weight * (bonds[factor][0] + bonds[factor][1] * state)
                    if is_mixed:
                        _tilt(model, factor, weight, speed, root, span, state, roots[factor], shocks[factor], work)
            if is_mixed:
                total += span * _correlated(model.correlation, power, roots, shocks)
            out[case, i] = complex(min(total.real, 0.0), total.imag)
            if total.real < _NEGLIGIBLE:
                break
    return out


@inline
def _tilt(
    model: Parameters,
    factor: int,
    weight: complex,
    speed: complex,
    root: complex,
    span: float,
    state: float,
    roots: Array,
    shocks: Array,
    work: Array,
) -> None:
    """At each node in time, writes the factor's mean root, and what its Brownian motion does to the logarithm of
    the transform for each unit of that root. The root is that of a gamma law with the tilted mean and variance."""
    volatility, loadings, slopes = model.volatilities[factor], work[0], work[1]
    curvature = volatility**2 * weight * _inverse(speed + root)
    for node in range(len(_NODES)):
        loadings[node], slopes[node], _ = _riccati(root, curvature, span * _NODES[node])
    for node in range(len(_NODES)):
        to_come, spread = weight * loadings[len(_NODES) - 1 - node], volatility**2 / 2 * loadings[node]
        damping = _inverse(1 + to_come * spread)
        flowed_in, kept = model.inflows[factor] * loadings[node] * damping, state * slopes[node] * damping * damping
        mean = flowed_in + kept + 1e-30
        dispersion = spread * damping * (flowed_in + 2 * kept) * _inverse(mean * mean)
        size = np.sqrt(dispersion.real**2 + dispersion.imag**2)
        roots[node] = _root(mean * _inverse(1 + dispersion * (0.25 + size / (32 + 14.6 * size))))
        shocks[node] = -volatility * to_come


@inline
def _correlated(correlation: Array, power: complex, roots: Array, shocks: Array) -> complex:
    """The mean over time of the terms that are not affine. The foreign rate's quanto drift takes one off the power."""
    total = 0j
    for node in range(len(_NODES)):
        variance, root = shocks[VARIANCE, node], roots[VARIANCE, node]
        domestic, foreign = shocks[DOMESTIC, node] * roots[DOMESTIC, node], shocks[FOREIGN, node] * roots[FOREIGN, node]
        with_domestic = correlation[SPOT, DOMESTIC] * power + correlation[VARIANCE, DOMESTIC] * variance
        with_foreign = correlation[SPOT, FOREIGN] * (power - 1) + correlation[VARIANCE, FOREIGN] * variance
        between_rates = correlation[DOMESTIC, FOREIGN] * domestic * foreign
        total += _WEIGHTS[node] * (root * (with_domestic * domestic + with_foreign * foreign) + between_rates)
    return total
