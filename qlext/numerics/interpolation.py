"""Cubic interpolation on a uniform grid, and sums of many exponentials as sums of a few."""

import numpy as np

from qlext.arrays import Array
from qlext.numerics.kernels import kernel

CHEBYSHEV_NODES = 16
PANEL_REACH = 8.0  # of (panel width x largest state): the error is 3e-9 at that state and rounding at half of it
_ANGLES = np.pi * (np.arange(CHEBYSHEV_NODES) + 0.5) / CHEBYSHEV_NODES
_NODES = np.cos(_ANGLES)
_MOMENTS_TO_WEIGHTS = np.cos(np.outer(_ANGLES, np.arange(CHEBYSHEV_NODES))) * 2 / CHEBYSHEV_NODES
_MOMENTS_TO_WEIGHTS[:, 0] /= 2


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


@kernel
def compress_exponentials(weights: Array, rates: Array, reach: float) -> tuple[Array, Array]:
    """Fewer (weights, rates) with the same sum of weight x exp(-rate x) for all |x| up to `reach`.

    exp(-rate x) is smooth in the rate, so each term is spread over Chebyshev nodes by interpolation.
    """
    if len(rates) <= CHEBYSHEV_NODES:
        return weights, rates
    low, span = rates.min(), rates.max() - rates.min()
    if span * reach < 1e-15:
        return np.full(1, weights.sum()), np.full(1, low)
    panels = int(span * reach / PANEL_REACH) + 1
    if len(rates) <= panels * CHEBYSHEV_NODES:
        return weights, rates
    width, moments = span / panels, np.zeros((panels, CHEBYSHEV_NODES))
    for j in range(len(rates)):
        position = (rates[j] - low) / width
        panel = min(int(position), panels - 1)
        u = 2.0 * (position - panel) - 1.0
        current, following = weights[j], weights[j] * u
        for order in range(CHEBYSHEV_NODES):
            moments[panel, order] += current
            current, following = following, 2.0 * u * following - current
    new_weights, new_rates = np.zeros(panels * CHEBYSHEV_NODES), np.empty(panels * CHEBYSHEV_NODES)
    for panel in range(panels):
        for node in range(CHEBYSHEV_NODES):
            slot = panel * CHEBYSHEV_NODES + node
            new_rates[slot] = low + width * (panel + (_NODES[node] + 1.0) / 2.0)
            for order in range(CHEBYSHEV_NODES):
                new_weights[slot] += _MOMENTS_TO_WEIGHTS[node, order] * moments[panel, order]
    return new_weights, new_rates
