"""Cubic interpolation on a uniform grid."""

import numpy as np

from qlext.arrays import Array
from qlext.numerics.kernels import kernel


@kernel
def interpolate(table: Array, low: float, step: float, x: Array) -> Array:
    """The cubic through the four nearest of `table`'s values at low, low + step, ...; linear beyond the ends."""
    out, cell, last, per_step = np.empty(len(x)), np.empty(len(x), np.uint32), len(table) - 1, 1 / step
    near = np.empty((4, len(x)))
    # The first and last loops vectorise. The look-ups in between cannot, so they get a loop of their own.
    outside = 0
    for p in range(len(x)):
        position = (x[p] - low) * per_step
        is_inside = (position > 1.0) & (position < last - 1)
        whole = np.int32(position if is_inside else 1.0)
        cell[p], out[p] = whole - 1, position - whole
        outside += not is_inside
    if outside < len(x):
        for p in range(len(x)):
            i = np.uint64(cell[p])
            near[0, p], near[1, p] = table[i], table[i + np.uint64(1)]
            near[2, p], near[3, p] = table[i + np.uint64(2)], table[i + np.uint64(3)]
        for p in range(len(x)):
            u = out[p]
            outer = (u + 1.0) * near[3, p] - (u - 2.0) * near[0, p]
            inner = (u - 1.0) * near[1, p] - u * near[2, p]
            out[p] = u * (u - 1.0) * outer * (1 / 6) + (u + 1.0) * (u - 2.0) * inner * 0.5
    for p in range(len(x) if outside else 0):
        position = (x[p] - low) * per_step
        if not position > 1.0:
            out[p] = table[0] + position * (table[1] - table[0])
        elif position >= last - 1:
            out[p] = table[last] + (position - last) * (table[last] - table[last - 1])
    return out
