"""Valuers add the value of some trades, in base currency, to an array of [point, path].

They hold arrays only, and do their work in kernels that release the GIL.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.errors import InputError
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.interpolation import interpolate
from qlext.numerics.kernels import exp, inline, kernel, normal_cdf
from qlext.processes.paths import Paths
from qlext.processes.protocol import LOG_SPOT, Scenarios


@dataclass(frozen=True, eq=False)
class Frame:
    """A block of scenarios as [slot, factor, path], with the slot of each simulated day."""

    factors: Array
    deflator: Array
    slots: IntArray

    @classmethod
    def of(cls, scenarios: Scenarios, slots: IntArray) -> "Frame":
        times, _, _, paths = scenarios.factors.shape
        return cls(np.ascontiguousarray(scenarios.factors.reshape(times, -1, paths), float), scenarios.deflator, slots)


def slots_of(days: IntArray) -> IntArray:
    slots = np.zeros(days[-1] + 1, np.int64)
    slots[days] = np.arange(len(days))
    return slots


class Valuer(Protocol):
    def days(self) -> IntArray:
        """The days that it reads."""

    def add_to(self, values: Array, frame: Frame) -> None: ...


@dataclass(frozen=True, eq=False)
class Exponentials:
    """Payments weight x exp(sum of loading x factor on a day), each at one point. Columns come in fours.

    A term that is `shared` also counts at the point before, which is the same day before its flows are paid.
    """

    point: IntArray
    weight: Array
    day: IntArray
    factor: IntArray
    loading: Array
    shared: Any

    @classmethod
    def join(cls, parts: list["Exponentials"]) -> "Exponentials":
        return cls(*(np.concatenate(arrays) for arrays in zip(*(part.arrays() for part in parts), strict=True)))

    def arrays(self) -> tuple[Any, ...]:
        return self.point, self.weight, self.day, self.factor, self.loading, self.shared

    def days(self) -> IntArray:
        return np.unique(self.day)

    def add_to(self, values: Array, frame: Frame) -> None:
        _add_exponentials(self.arrays(), frame.factors, frame.slots, values)


@dataclass(frozen=True, eq=False)
class BlackOptions:
    """quantity x Black's value of max(receive + pay, 0), where the log ratio of the two has `deviation` left."""

    receive: Exponentials
    pay: Exponentials
    deviation: Array
    quantity: Array

    def days(self) -> IntArray:
        return np.union1d(self.receive.day, self.pay.day)

    def add_to(self, values: Array, frame: Frame) -> None:
        sides = self.receive.arrays(), self.pay.arrays()
        _add_options(*sides, self.deviation, self.quantity, frame.factors, frame.slots, values)


@dataclass(frozen=True, eq=False)
class StateTables:
    """One currency's value at each point as a function of its state, tabulated at low, low + step, ..."""

    point: IntArray
    day: IntArray
    state_factor: int
    spot_factor: int
    low: Array
    step: Array
    table: Array

    def days(self) -> IntArray:
        return self.day

    def add_to(self, values: Array, frame: Frame) -> None:
        rows = frame.slots[self.day], self.state_factor, self.spot_factor
        _add_tables(self.point, *rows, self.low, self.step, self.table, frame.factors, values)


@dataclass(frozen=True, eq=False)
class ExerciseStage:
    """What a swaption holds from one exercise date on: `exercised` where that has happened, else `alive`."""

    day: int
    low: float
    step: float
    gain: Array  # of exercising over waiting, by state
    exercised: Exponentials | None
    alive: StateTables | None


@dataclass(frozen=True, eq=False)
class AfterExercise:
    """A swaption from its first exercise date on."""

    state_factor: int
    stages: list[ExerciseStage]

    def days(self) -> IntArray:
        parts = [part.days() for stage in self.stages for part in (stage.exercised, stage.alive) if part is not None]
        return np.unique(np.concatenate([[stage.day for stage in self.stages], *parts]))

    def add_to(self, values: Array, frame: Frame) -> None:
        exercised = np.zeros(values.shape[1], bool)
        for stage in self.stages:
            state = frame.factors[frame.slots[stage.day], self.state_factor]
            exercised |= interpolate(stage.gain, stage.low, stage.step, state) > 0
            for part, held in ((stage.exercised, exercised), (stage.alive, ~exercised)):
                if part is not None:
                    own = np.zeros_like(values)
                    part.add_to(own, frame)
                    _add_where(own, held, values)


@dataclass(frozen=True, eq=False)
class UserValues:
    """Calls a user's trade at each of its live points, on the paths up to that day."""

    name: str
    trade: Any
    quantity: float
    observed: IntArray
    point: IntArray
    day: IntArray
    before_flows: Any
    currencies: tuple[str, ...]
    dynamics: Any
    log_spot_drift: Array  # [day in self.days(), currency]
    log_spot_jump: Array

    def days(self) -> IntArray:
        return np.union1d(self.observed, np.append(self.day, 0))

    def add_to(self, values: Array, frame: Frame) -> None:
        days, paths = self.days(), values.shape[1]
        factors = frame.factors[frame.slots[days]].reshape(len(days), 3, -1, paths)
        factors[:, LOG_SPOT] += self.log_spot_drift[..., None]
        for point, day, before_flows in zip(self.point, self.day, self.before_flows, strict=True):
            count = int(np.searchsorted(days, day)) + 1
            seen = factors[:count]
            if self.log_spot_jump.any():
                seen = seen.copy()
                seen[-1, LOG_SPOT] += self.log_spot_jump[:, None]
            scenarios = Scenarios(seen, frame.deflator[frame.slots[days[:count]]])
            view = Paths(days[:count] / DAYS_PER_YEAR, paths, self.currencies, scenarios, self.dynamics)
            # A hair before the day, so that the trade's own test of `time < payment time` keeps that day's flows.
            value = np.asarray(self.trade.value(view, day / DAYS_PER_YEAR - 1e-10 * before_flows), dtype=float)
            if value.shape not in ((), (paths,)) or not np.isfinite(value).all():
                raise InputError(f"trade {self.name!r}: value() must return one finite number for each path")
            values[point] += self.quantity * value


def values_of(valuers: list[Valuer], points: int, frame: Frame) -> Array:
    values = np.zeros((points, frame.factors.shape[2]))
    for valuer in valuers:
        valuer.add_to(values, frame)
    return values


@inline
def _exponent(day: IntArray, factor: IntArray, loading: Array, factors: Array, slots: IntArray, out: Array) -> None:
    for m in range(0, len(day), 4):
        a, b, c, d = loading[m], loading[m + 1], loading[m + 2], loading[m + 3]
        w, x = factors[slots[day[m]], factor[m]], factors[slots[day[m + 1]], factor[m + 1]]
        y, z = factors[slots[day[m + 2]], factor[m + 2]], factors[slots[day[m + 3]], factor[m + 3]]
        for p in range(len(out)):
            out[p] = (out[p] if m else 0.0) + a * w[p] + b * x[p] + c * y[p] + d * z[p]


@kernel
def _add_exponentials(terms: Any, factors: Array, slots: IntArray, values: Array) -> None:
    point, weight, day, factor, loading, shared = terms
    exponent, total = np.empty(values.shape[1]), np.zeros(values.shape[1])
    for j in range(len(point)):
        _exponent(day[j], factor[j], loading[j], factors, slots, exponent)
        scale = weight[j]
        for p in range(len(total)):
            total[p] += scale * exp(exponent[p])
        if j + 1 == len(point) or point[j + 1] != point[j] or shared[j + 1] != shared[j]:
            for row in range(point[j] - shared[j], point[j] + 1):
                for p in range(len(total)):
                    values[row, p] += total[p]
            total[:] = 0.0


@kernel
def _add_options(
    receive: Any, pay: Any, deviation: Array, quantity: Array, factors: Array, slots: IntArray, values: Array
) -> None:
    first, second, score = np.empty(values.shape[1]), np.empty(values.shape[1]), np.empty(values.shape[1])
    for j in range(len(deviation)):
        _exponent(receive[2][j], receive[3][j], receive[4][j], factors, slots, first)
        _exponent(pay[2][j], pay[3][j], pay[4][j], factors, slots, second)
        target, spread = values[receive[0][j]], max(deviation[j], 1e-12)
        received, paid = quantity[j] * receive[1][j], quantity[j] * pay[1][j]
        centre, inverse = math.log(-receive[1][j] / pay[1][j]) / spread + spread / 2, 1 / spread
        for p in range(len(first)):
            d1 = (first[p] - second[p]) * inverse + centre
            first[p], second[p], score[p] = received * exp(first[p]), paid * exp(second[p]), d1
        for p in range(len(first)):
            target[p] += first[p] * normal_cdf(score[p]) + second[p] * normal_cdf(score[p] - spread)


@kernel
def _add_tables(
    point: Any, slot: Any, state: int, spot: int, low: Array, step: Array, table: Array, factors: Array, values: Array
) -> None:
    for j in range(len(point)):
        local = interpolate(table[j], low[j], step[j], factors[slot[j], state])
        target, log_spot = values[point[j]], factors[slot[j], spot]
        for p in range(len(local)):
            target[p] += local[p] * exp(log_spot[p])


@kernel
def _add_where(source: Array, held: Any, values: Array) -> None:
    for i in range(len(values)):
        for p in range(len(held)):
            values[i, p] += source[i, p] * held[p]
