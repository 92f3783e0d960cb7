"""Amounts that one day's state decides, from then until they are paid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.lattice.states import Slice
from qlext.engines.xva.bonds import Bonds, bond
from qlext.engines.xva.frame import CurrencyPaths, Frame
from qlext.engines.xva.model import Model
from qlext.engines.xva.points import Points
from qlext.engines.xva.valuers.parts.state_tables import StateGrid, read_table
from qlext.numerics.kernels import exp, kernel


@dataclass(frozen=True, eq=False)
class Observations:
    """Smooth functions of one currency's state, each on its own day, tabulated as in `StateTables`."""

    currency: int
    day: IntArray
    low: Array
    step: Array
    table: Array
    on_roots: bool

    @classmethod
    def of(cls, slices: Sequence[Slice], tables: Sequence[Array], grid: StateGrid) -> "Observations":
        days = np.array([here.day for here in slices])
        low, step = grid.spacing(days, np.array([here.states[:2] for here in slices]))
        return cls(grid.currency, days, low, step, np.array(tables), grid.on_roots)

    def on_paths(self, frame: Frame) -> Array:
        """[observation, path]"""
        state = frame.currencies[self.currency].past_state
        return _observe(frame.slots[self.day], self.low, self.step, self.table, self.on_roots, state)


@dataclass(frozen=True, eq=False)
class LockedAmounts:
    """Discounts amounts of one currency, each from its `first` point to its `pay` day, summed by that day."""

    currency: int
    order: IntArray
    first: IntArray
    end: IntArray
    pay: IntArray
    point_days: IntArray
    bonds: Bonds

    @classmethod
    def of(cls, currency: int, first: IntArray, pay: IntArray, points: Points, model: Model) -> "LockedAmounts":
        order = np.lexsort((first, pay))
        end = points.count_before(pay)
        days = points.day[: end.max()]
        return cls(currency, order, first[order], end[order], pay[order], days, model.bonds(currency, days, pay))

    def days(self) -> IntArray:
        return self.point_days[self.first.min() :]

    def add_to(self, amounts: Array, values: Array, frame: Frame) -> None:
        """`amounts` is [amount, path]."""
        paths = frame.currencies[self.currency]
        ranges = self.order, self.first, self.end, self.pay
        _add_discounted(*ranges, amounts, self.point_days, self.bonds, paths, frame.slots, values)


@kernel
def _observe(slot: IntArray, low: Array, step: Array, table: Array, on_roots: bool, state: Array) -> Array:
    observed = np.empty((len(slot), state.shape[1]))
    for j in range(len(slot)):
        observed[j] = read_table(table[j], low[j], step[j], on_roots, state[slot[j]])
    return observed


@kernel
def _add_discounted(
    order: IntArray,
    first: IntArray,
    end: IntArray,
    pay: IntArray,
    amounts: Array,
    days: IntArray,
    bonds: Bonds,
    paths: CurrencyPaths,
    slots: IntArray,
    values: Array,
) -> None:
    owed = np.zeros(values.shape[1])
    for j in range(len(order)):
        owed += amounts[order[j]]
        is_last = j + 1 == len(order) or pay[j + 1] != pay[j]
        for point in range(first[j], end[j] if is_last else min(first[j + 1], end[j])):
            log_a, loading = bond(bonds, days[point], pay[j])
            state, spot, total = paths.state[slots[days[point]]], paths.spot[slots[days[point]]], values[point]
            for p in range(len(owed)):
                total[p] += owed[p] * spot[p] * exp(log_a - loading * state[p])
        if is_last:
            owed[:] = 0.0
