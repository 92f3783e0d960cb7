"""Quantiles of a change in value that is quadratic in correlated normals.

The change has a mean of zero. It is replaced by s u + b (u^2 - 1) in one normal u, with the same variance and skewness.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from qlext.arrays import Array
from qlext.numerics.kernels import kernel

_LARGEST_SKEW = math.sqrt(8.0)  # that of u^2
_STEPS = 256  # of the table, on each side of zero
_CHUNK = 128


class DeltaGamma(NamedTuple):
    """For a value that is found again after each of some moves, by `size` standard deviations up and down.

    The first moves are of one factor each. The others are of two together, and give their cross term.
    """

    size: float
    to_curvatures: Array  # [move, move]: from the curvature along each move, to the weight of its square
    covariance: Array  # [move, move], of the sums of the factors that they move
    table: Array  # the quantile for a variance of one, by skewness

    @classmethod
    def of(cls, level: float, correlation: Array, pairs: list[tuple[int, int]]) -> "DeltaGamma":
        factors = np.eye(len(correlation))
        moves = np.vstack([factors, *(factors[first] + factors[second] for first, second in pairs)])
        # A square of one move shows along another by the square of their overlap.
        to_curvatures = np.linalg.inv((moves @ moves.T) ** 2)
        return cls(float(special.ndtri(level)), to_curvatures, moves @ correlation @ moves.T, _quantile_table(level))


@functools.cache
def _quantile_table(level: float) -> Array:
    skews = np.arange(1, _STEPS + 1) / _STEPS * _LARGEST_SKEW
    curvature = math.sqrt(2.0) * np.sin(np.arcsin(skews / _LARGEST_SKEW) / 3)  # the root of 6 b - 4 b^3 = skew
    centrality = np.maximum(1 - 2 * curvature**2, 0.0) / (2 * curvature) ** 2
    high, low = (curvature * (special.chndtrix(p, 1, centrality) - 1 - centrality) for p in (level, 1 - level))
    return np.concatenate([-low[::-1], [special.ndtri(level)], high])


@kernel
def quantiles(terms: DeltaGamma, factors: int, changes: Array) -> Array:
    """Of the rise and of the fall, as [2, case], from the changes in value as [move, up or down, case]."""
    moves, cases = len(changes), changes.shape[2]
    out = np.empty((2, cases))
    slopes, curvatures = np.empty((factors, _CHUNK)), np.empty((moves, _CHUNK))
    along, squared = np.empty(_CHUNK), np.empty(_CHUNK)
    linear, trace, square_trace, mixed = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    for start in range(0, cases, _CHUNK):
        count = min(_CHUNK, cases - start)
        _fit(terms, changes, start, count, slopes, curvatures)
        linear[:], trace[:], square_trace[:], mixed[:] = 0.0, 0.0, 0.0, 0.0
        for move in range(moves):
            along[:], squared[:] = 0.0, 0.0
            for other in range(moves):
                covariance = terms.covariance[move, other]
                for p in range(count):
                    squared[p] += covariance**2 * curvatures[other, p]
                if other < factors:
                    for p in range(count):
                        along[p] += covariance * slopes[other, p]
            own, own_variance = curvatures[move], terms.covariance[move, move]
            for p in range(count):
                trace[p] += own[p] * own_variance
                square_trace[p] += own[p] * squared[p]
                mixed[p] += own[p] * along[p] ** 2
            if move < factors:
                for p in range(count):
                    linear[p] += slopes[move, p] * along[p]
        for p in range(count):
            # The trace of the cube is exact where one direction has all the curvature.
            squares = max(square_trace[p], 0.0)
            cubes = squares * math.copysign(min(abs(trace[p]), math.sqrt(squares)), trace[p])
            variance = max(linear[p] + 2 * squares, 1e-200)
            deviation = math.sqrt(variance)
            skew = (6 * mixed[p] + 8 * cubes) / (variance * deviation)
            place = _STEPS * min(max(skew / _LARGEST_SKEW, -1.0), 1.0) if np.isfinite(skew) else 0.0
            for side, position in enumerate((_STEPS + place, _STEPS - place)):
                below = min(int(position), 2 * _STEPS - 1)
                low, high = terms.table[below], terms.table[below + 1]
                out[side, start + p] = deviation * (low + (position - below) * (high - low)) if variance > 1e-200 else 0
    return out


@kernel
def _fit(terms: DeltaGamma, changes: Array, start: int, count: int, slopes: Array, curvatures: Array) -> None:
    """The parabolas through no change and the changes up and down."""
    curvatures[:] = 0.0
    for move in range(len(changes)):
        up, down = changes[move, 0, start : start + count], changes[move, 1, start : start + count]
        if move < len(slopes):
            scale = 0.5 / terms.size
            for p in range(count):
                slopes[move, p] = scale * (up[p] - down[p])
        for other in range(len(changes)):
            scale = terms.to_curvatures[other, move] * 0.5 / terms.size**2
            if abs(scale) > 1e-12:
                for p in range(count):
                    curvatures[other, p] += scale * (up[p] + down[p])
