"""Cubic interpolation on a uniform grid."""

import numpy as np

from qlext.arrays import Array
from qlext.numerics.kernels import kernel


@kernel
def interpolate(table: Array, low: float, step: float, x: Array) -> Array:
    """The cubic through the four nearest of `table`'s values at low, low + step, ...; linear beyond the ends."""
    out, last = np.empty(len(x)), len(table) - 1
    for p in range(len(x)):
        position = (x[p] - low) / step
        if not position > 1.0:
            out[p] = table[0] + position * (table[1] - table[0])
        elif position >= last - 1:
            out[p] = table[last] + (position - last) * (table[last] - table[last - 1])
        else:
            i = int(position)
            u = position - i
            outer = (u + 1.0) * table[i + 2] - (u - 2.0) * table[i - 1]
            inner = (u - 1.0) * table[i] - u * table[i + 1]
            out[p] = u * (u - 1.0) * outer / 6.0 + (u + 1.0) * (u - 2.0) * inner / 2.0
    return out
