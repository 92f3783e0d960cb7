"""A grid that is finest around one place, with differences and cubic interpolation on it."""

import math
from typing import NamedTuple

import numpy as np

from qlext.arrays import Array
from qlext.numerics.kernels import inline, log


class Axis(NamedTuple):
    """The `size` nodes `centre` + `scale` x sinh(`first` + `step` x number). One node stands for no dependence."""

    centre: float = 0.0
    scale: float = 1.0
    first: float = 0.0
    step: float = 1.0
    size: int = 1

    @classmethod
    def between(cls, low: float, high: float, centre: float, scale: float, step: float, fewest: int = 4) -> "Axis":
        """With a node at each end. Near the centre, nodes are at most `step` x `scale` apart."""
        first, last = math.asinh((low - centre) / scale), math.asinh((high - centre) / scale)
        size = max(math.ceil((last - first) / step) + 1, fewest)
        return cls(float(centre), float(scale), first, (last - first) / (size - 1), size)

    def nodes(self) -> Array:
        return self.centre + self.scale * np.sinh(self.first + self.step * np.arange(self.size))


def difference_weights(nodes: Array) -> tuple[Array, Array]:
    """For the first and second derivatives, as [below, at or above a node, node]. At the ends a value is linear."""
    gaps = np.diff(nodes)
    below, above = gaps[:-1], gaps[1:]
    first, second = np.zeros((2, 3, len(nodes)))
    first[0, 1:-1], first[2, 1:-1] = -above / (below * (below + above)), below / (above * (below + above))
    second[0, 1:-1], second[2, 1:-1] = 2 / (below * (below + above)), 2 / (above * (below + above))
    first[2, 0], first[0, -1] = 1 / gaps[0], -1 / gaps[-1]
    first[1], second[1] = -first[0] - first[2], -second[0] - second[2]
    return first, second


@inline
def position(axis: Axis, x: float) -> float:
    """The number of the node at `x`, with a fraction."""
    scaled = (x - axis.centre) / axis.scale
    stretched = log(abs(scaled) + math.sqrt(1.0 + scaled * scaled))
    return ((stretched if scaled > 0.0 else -stretched) - axis.first) / axis.step


@inline
def cubic_weights(place: float, size: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four nodes nearest to a position, and their weights."""
    if size == 1:
        return 0, (1.0, 0.0, 0.0, 0.0)
    first = min(max(int(place) - 1, 0), size - 4)
    u = place - first - 1.0
    outer, inner = u * (u - 1.0) / 6.0, (u + 1.0) * (u - 2.0) / 2.0
    return first, (-outer * (u - 2.0), inner * (u - 1.0), -inner * u, outer * (u + 1.0))
