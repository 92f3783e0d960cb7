"""From values to exposures: collateral, means and quantiles."""

import math
from dataclasses import dataclass

import numpy as np

from qlext.arrays import Array
from qlext.engines.xva.grid import Timeline
from qlext.instruments.netting_set import Collateral
from qlext.numerics.kernels import kernel, summing_kernel

EPE, ENE, DISCOUNTED_EPE, DISCOUNTED_ENE, DISCOUNTED_VALUE = range(5)


def exposures(values: Array, timeline: Timeline, terms: Collateral | None, at_default: Array | None = None) -> Array:
    """The close-out value less collateral, as [node, path]. `at_default` are the values after a jump at default."""
    close_out = values if at_default is None else at_default
    if terms is None:
        return close_out
    return close_out[timeline.close_out] - collateral_held(values, timeline, terms)


def collateral_held(values: Array, timeline: Timeline, terms: Collateral) -> Array:
    own = terms.threshold if terms.own_threshold is None else terms.own_threshold
    amounts = map(float, (terms.threshold, own, terms.minimum_transfer, terms.independent_amount))
    return _balances(values, timeline.margin, *amounts)


@kernel
def _balances(values: Array, margin: Array, theirs: float, ours: float, minimum: float, independent: float) -> Array:
    held, balance = np.empty((len(margin), values.shape[1])), np.zeros(values.shape[1])
    for node in range(len(margin)):
        value = values[margin[node]]
        for p in range(len(balance)):
            due = max(value[p] - theirs, 0.0) + min(value[p] + ours, 0.0)
            balance[p] = due if abs(due - balance[p]) >= minimum else balance[p]
            held[node, p] = balance[p] + independent
    return held


@summing_kernel
def profile_means(
    exposure: Array, values: Array, close_out: Array, deflator: Array, slots: Array, at_close: Array
) -> Array:
    """[statistic, node]. The deflator's rows for default and for close-out are `slots` and `at_close`."""
    nodes, paths = exposure.shape
    means = np.empty((5, nodes))
    for node in range(nodes):
        plus = minus = discounted_plus = discounted_minus = value = 0.0
        for p in range(paths):
            gain, loss, discount = max(exposure[node, p], 0.0), max(-exposure[node, p], 0.0), deflator[slots[node], p]
            plus += gain
            minus += loss
            discounted_plus += discount * gain
            discounted_minus += discount * loss
            value += deflator[at_close[node], p] * values[close_out[node], p]
        for statistic, total in enumerate((plus, minus, discounted_plus, discounted_minus, value)):
            means[statistic, node] = total / paths
    return means


@summing_kernel
def weighted_positive_mean(exposure: Array, weights: Array) -> float:
    """The mean over paths of the sum over nodes."""
    total = 0.0
    for node in range(len(exposure)):
        for p in range(exposure.shape[1]):
            total += weights[node, p] * max(exposure[node, p], 0.0)
    return total / exposure.shape[1]


@dataclass
class UpperTail:
    """The largest values of each row among `total` paths that arrive in pieces: all that high quantiles need."""

    total: int
    lowest_quantile: float

    def __post_init__(self) -> None:
        self._keep = self.total - math.floor(self.lowest_quantile * (self.total - 1))
        self._pieces: list[Array] = []

    def add(self, piece: Array) -> None:
        self._pieces.append(piece)
        if sum(piece.shape[1] for piece in self._pieces) > 1.5 * self._keep:
            self._pieces = [self._largest()]

    def quantiles(self, levels: Array) -> Array:
        """[level, row], interpolated as `numpy.quantile` does."""
        tail = np.sort(self._largest(), axis=1)
        position = levels * (self.total - 1) - (self.total - tail.shape[1])
        below = np.floor(position).astype(np.int64)
        lower, upper = tail[:, below], tail[:, np.minimum(below + 1, tail.shape[1] - 1)]
        return (lower + (position - below) * (upper - lower)).T

    def _largest(self) -> Array:
        values = np.concatenate(self._pieces, axis=1)
        if (surplus := values.shape[1] - self._keep) > 0:
            values.partition(surplus, axis=1)
            return values[:, surplus:].copy()
        return values
