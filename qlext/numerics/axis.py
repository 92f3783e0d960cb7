"""A grid that is finest around one place, and cubic interpolation on it."""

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
