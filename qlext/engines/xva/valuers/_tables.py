"""Values that depend on one currency's state alone, tabulated on that state."""

from dataclasses import dataclass

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.lattice.states import Slice, deviation_of
from qlext.engines.xva.frame import CurrencyPaths, Frame, slots_of
from qlext.engines.xva.model import Model
from qlext.engines.xva.points import Points
from qlext.engines.xva.portfolio import Valuer
from qlext.numerics import lanes
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.interpolation import interpolate
from qlext.numerics.kernels import kernel

_GRID = np.linspace(-8.0, 8.0, 257)  # in standard deviations of the state


@dataclass(frozen=True, eq=False)
class StateTables:
    """At each of some points, a value in `currency` for the states low, low + step, ..."""

    currency: int
    point: IntArray
    day: IntArray
    low: Array
    step: Array
    table: Array

    def days(self) -> IntArray:
        return self.day

    def add_to(self, values: Array, frame: Frame) -> None:
        paths = frame.currencies[self.currency]
        _add_tables(self.point, frame.slots[self.day], self.low, self.step, self.table, paths, values)


class StateGrid:
    """One currency's state at each point, on a grid around its mean under that day's forward measure."""

    def __init__(self, currency: int, points: Points, model: Model) -> None:
        self.currency, self.points, self.model = currency, points, model
        code = model.currencies[currency]
        self.moments = model.capability("moments", "swaptions, caps and floors")[code]
        self.rate, self.curve = model.dynamics.rates[code], model.curves[code]
        self.times = points.day / DAYS_PER_YEAR
        self.variance, self._covariance = self.moments(self.times)
        self.centred = np.outer(deviation_of(self.variance), _GRID)  # [point, node]

    def zeros(self) -> Array:
        return np.zeros_like(self.centred)

    def today(self) -> Slice:
        return Slice.on(0, self.rate, self.curve)

    def rolled_back(self, later: Slice, values: Array, among: slice) -> Array:
        """What `values` on a later slice of the lattice are worth at a range of the points."""
        return later.rolled_back(values, self.points.day[among], self.variance[among], self.centred[among])

    def tables(self, values: Array, first: int = 0) -> StateTables:
        """From values in the currency itself as [point, node], for the points from `first` on, which it counts from."""
        rows = np.flatnonzero(values.any(axis=1))
        point = first + rows
        low = self.centred[point, 0] - self._covariance[point]
        step = self.centred[point, 1] - self.centred[point, 0]
        return StateTables(self.currency, rows, self.points.day[point], low, step, values[rows])

    def tabulate(self, valuer: Valuer) -> StateTables:
        """Of a valuer that reads the state of the day alone, by giving it the grid in place of paths."""
        days, first = np.unique(self.points.day, return_index=True)
        states = self.centred[first] - self._covariance[first, None]
        ones = np.ones_like(states)
        currencies = (CurrencyPaths(states, ones, ones, ones, states),) * len(self.model.currencies)
        values = self.zeros()
        valuer.add_to(values, Frame(currencies, ones, days, slots_of(days), self.model.today.block))
        return self.tables(values)


@kernel
def _add_tables(
    point: IntArray, slot: IntArray, low: Array, step: Array, table: Array, paths: CurrencyPaths, values: Array
) -> None:
    for j in range(len(point)):
        following, width = min(j + 1, len(point) - 1), table.shape[1]
        lanes.prefetch_row(table, following, width // 4, 3 * width // 4)
        lanes.prefetch_row(paths.state, slot[following], 0, values.shape[1])
        lanes.prefetch_row(paths.spot, slot[j], 0, values.shape[1])
        local = interpolate(table[j], low[j], step[j], paths.state[slot[j]])
        total, spot = values[point[j]], paths.spot[slot[j]]
        for p in range(len(local)):
            total[p] += local[p] * spot[p]
