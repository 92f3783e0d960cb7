"""European and Bermudan swaptions, rolled back on their currency's state.

Up to their first exercise dates all are netted into one table. From then on each path remembers its own decision.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.swaption import SwapAtExpiry
from qlext.engines.xva import portfolio
from qlext.engines.xva.frame import Frame
from qlext.engines.xva.model import Model
from qlext.engines.xva.points import Events, Points
from qlext.engines.xva.portfolio import TYPICAL_MOVE, Currencies, Portfolio, PositionKind, Valuer
from qlext.engines.xva.valuers._tables import StateGrid, deviation_of
from qlext.instruments.positions import SwapOption
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.interpolation import interpolate
from qlext.numerics.kernels import exp, kernel
from qlext.processes.rates import state_variance

# In standard deviations of the state. The kink at exercise leaves an error of about step^2 / 12 of a premium.
_GRID = np.linspace(-10.0, 10.0, 641)


@portfolio.values(SwapOption)
class SwaptionKind(PositionKind[SwapOption]):
    def by_currencies(self, position: SwapOption) -> Iterable[tuple[Currencies, SwapOption]]:
        return [(frozenset({position.currency}), position)]

    def events(self, position: SwapOption, spots: Sequence[float]) -> Events:
        at_stake = position.quantity * np.abs(position.underlying.weight).sum() * TYPICAL_MOVE
        exercises = Events.of(position.exercise_days, at_stake)
        if not position.physical:
            return exercises
        return Events.join([exercises, portfolio.events_of([position.underlying.scaled(position.quantity)], spots)])

    def is_continuous(self, position: SwapOption) -> bool:
        return len(position.exercise_days) == 1 and not position.physical

    def valuers(self, positions: list[SwapOption], points: Points, model: Model) -> list[Valuer]:
        last_exercise = max(option.exercise_days[-1] for option in positions)
        grid = StateGrid(positions[0].currency, points[: points.count_before(last_exercise)], model)
        valuers: list[Valuer] = []
        waiting = grid.zeros()
        for option in positions:
            exercises = _exercises(option, grid)
            first_exercise = int(points.count_before(exercises[0].day))
            waiting[:first_exercise] += option.quantity * exercises[0].on_points(grid, slice(first_exercise))
            if first_exercise < len(points):
                valuers.append(AfterExercise(option.currency, _stages(option, exercises, grid, points)))
        return [*valuers, grid.tables(waiting)]


@dataclass(frozen=True, eq=False)
class _Exercise:
    """A swaption on one exercise day, for the centred states low, low + step, ..."""

    day: int
    low: float
    step: float
    mean: float  # of the state, under that day's forward measure
    value: Array
    gain: Array  # of exercising over waiting

    def rolled_back(self, grid: StateGrid, time: Array, variance: Array, centred: Array) -> Array:
        """The value at earlier times, for centred states as [time, node]."""
        expiry = self.day / DAYS_PER_YEAR
        loading, decay = grid.rate.loading(time, expiry), np.exp(-grid.rate.reversion * (expiry - time))
        log_bond = grid.curve.log(expiry) - grid.curve.log(time) - loading**2 * variance / 2
        spread = np.sqrt(state_variance(grid.rate, time, expiry))
        return _roll_back(self.value, self.low, self.step, spread, decay, loading, variance, log_bond, centred)

    def on_points(self, grid: StateGrid, among: slice) -> Array:
        return self.rolled_back(grid, grid.times[among], grid.variance[among], grid.centred[among])


def _exercises(option: SwapOption, grid: StateGrid) -> list[_Exercise]:
    exercises: list[_Exercise] = []
    variances, covariances = grid.moments(option.exercise_days / DAYS_PER_YEAR)
    for number in reversed(range(len(option.exercise_days))):
        day, variance = int(option.exercise_days[number]), variances[number]
        swap = SwapAtExpiry.entered(option.underlying, day, grid.curve)
        centred, loadings = deviation_of(variance) * _GRID, swap.loadings(grid.rate)
        scales = swap.values / grid.curve(swap.expiry) * np.exp(-(loadings**2) * variance / 2)
        entered = np.einsum("ij,j->i", np.exp(-np.outer(centred, loadings)), scales)
        waiting = np.zeros_like(centred)
        if exercises:
            waiting = exercises[0].rolled_back(grid, np.array([swap.expiry]), np.array([variance]), centred[None])[0]
        exercise = _Exercise(
            day=day,
            low=centred[0],
            step=centred[1] - centred[0],
            mean=-covariances[number],
            value=np.maximum(entered, waiting),
            gain=entered - waiting,
        )
        exercises.insert(0, exercise)
    return exercises


@dataclass(frozen=True, eq=False)
class _Stage:
    """What a swaption holds from one exercise day on: `exercised` where that has happened by then, else `alive`."""

    exercise: _Exercise
    exercised: list[Portfolio]
    alive: Portfolio | None


def _stages(option: SwapOption, exercises: list[_Exercise], grid: StateGrid, points: Points) -> list[_Stage]:
    """Until the next exercise day a stage holds all coupons that start from its own. After that it holds those
    that start before the next, since the next stage takes over the rest."""
    stages, swap = [], option.underlying.scaled(option.quantity)
    for exercise, following in zip(exercises, [*exercises[1:], None], strict=True):
        first = int(points.count_before(exercise.day))
        if first == len(points):
            break
        entered = swap[swap.accrual_start >= exercise.day]
        end = int(points.count_before(following.day if following else swap.pay.max(initial=0)))
        exercised, alive = [], None
        if option.physical:
            exercised.append(Portfolio.of([entered], points, grid.model, slice(first, end)))
        if following is not None:
            values = option.quantity * following.on_points(grid, slice(first, end))
            alive = Portfolio([(frozenset({option.currency}), grid.tables(values, first))], end - first, first)
            if option.physical:
                running_off = entered[entered.accrual_start < following.day]
                paid = int(points.count_before(running_off.pay.max(initial=0)))
                exercised.append(Portfolio.of([running_off], points, grid.model, slice(end, paid)))
        stages.append(_Stage(exercise, [part for part in exercised if part.size], alive))
    return stages


@dataclass(frozen=True, eq=False)
class AfterExercise:
    """A swaption from its first exercise day on."""

    currency: int
    stages: list[_Stage]

    def days(self) -> IntArray:
        parts = [part for stage in self.stages for part in (*stage.exercised, stage.alive) if part is not None]
        return np.concatenate([[stage.exercise.day for stage in self.stages], *(part.days() for part in parts)])

    def add_to(self, values: Array, frame: Frame) -> None:
        exercised = np.zeros(frame.paths, bool)
        for stage in self.stages:
            exercise = stage.exercise
            state = frame.currencies[self.currency].state[frame.slots[exercise.day]]
            exercised |= interpolate(exercise.gain, exercise.low + exercise.mean, exercise.step, state) > 0
            for part in stage.exercised:
                part.add_where(exercised, values, frame)
            if stage.alive is not None:
                stage.alive.add_where(~exercised, values, frame)


@kernel
def _roll_back(
    value: Array,
    low: float,
    step: float,
    spread: Array,
    decay: Array,
    loading: Array,
    variance: Array,
    log_bond: Array,
    centred: Array,
) -> Array:
    """The bond to the exercise date, times the mean of `value` under that date's forward measure."""
    out, size = np.empty_like(centred), len(value)
    for i in range(len(spread)):
        width = max(spread[i] / step, 1e-3)
        reach = min(int(7.5 * width), size)
        padded = interpolate(value, 0.0, 1.0, np.arange(-reach, size + reach).astype(np.float64))
        smooth, total = np.zeros(size), 0.0
        for j in range(2 * reach + 1):
            weight, window = exp(-0.5 * ((j - reach) / width) ** 2), padded[j : j + size]
            total += weight
            for node in range(size):
                smooth[node] += weight * window[node]
        means = interpolate(smooth, low, step, decay[i] * (centred[i] + loading[i] * variance[i]))
        for node in range(centred.shape[1]):
            out[i, node] = means[node] / total * exp(log_bond[i] - loading[i] * centred[i, node])
    return out
