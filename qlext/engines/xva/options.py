"""Options in exposure. Those that depend on one rate's state are netted into one table for each currency and point."""

from dataclasses import dataclass

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.swaption import SwapAtExpiry
from qlext.engines.xva.context import Context
from qlext.engines.xva.grid import Points
from qlext.engines.xva.linear import exponentials, payments, term_points
from qlext.engines.xva.valuers import (
    AfterExercise,
    BlackOptions,
    ExerciseStage,
    Exponentials,
    Frame,
    StateTables,
    Valuer,
    slots_of,
)
from qlext.instruments.positions import Optionlets, Payments, SwapOption
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.interpolation import interpolate
from qlext.numerics.kernels import exp, kernel
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE
from qlext.processes.rates import state_variance

# In standard deviations of the state. The kink at exercise leaves an error of about step^2 / 12 of a premium.
_TABLE_GRID = np.linspace(-8.0, 8.0, 257)
_ROLLBACK_GRID = np.linspace(-10.0, 10.0, 641)
_SMALLEST_DEVIATION = 1e-9


class StateGrid:
    """One currency's state at each point, on a grid around its mean under that day's forward measure."""

    def __init__(self, currency: int, points: Points, context: Context) -> None:
        self.currency, self.points, self.context = currency, points, context
        code = context.currencies[currency]
        self.moments = context.capability("moments", "swaptions, caps and floors")[code]
        self.rate, self.curve = context.dynamics.rates[code], context.curves[code]
        self.times = points.day / DAYS_PER_YEAR
        self.variance, covariance = self.moments(self.times)
        self.centred = np.outer(_deviation(self.variance), _TABLE_GRID)
        self.states = self.centred - covariance[:, None]
        self.netted = np.zeros_like(self.states)

    def tables(self, point: IntArray, values: Array) -> StateTables:
        """`values` are in the currency itself."""
        context, day = self.context, self.points.day[point]
        factors = context.factor(STATE, self.currency), context.factor(LOG_SPOT, self.currency)
        grid = self.states[point, 0].copy(), self.centred[point, 1] - self.centred[point, 0]
        return StateTables(
            point, day, *factors, *grid, values * np.exp(context.log_spot_shift(self.currency, day))[:, None]
        )

    def add_valuer(self, valuer: Valuer) -> None:
        """Tabulate a valuer that reads this state alone, by giving it the grid in place of paths."""
        days, first = np.unique(np.append(self.points.day, 0), return_index=True)
        factors = np.zeros((len(days), 3 * len(self.context.currencies), len(_TABLE_GRID)))
        factors[:, self.context.factor(STATE, self.currency)] = self.states[first % len(self.points)]
        shift = self.context.log_spot_shift(self.currency, days)
        factors[:, self.context.factor(LOG_SPOT, self.currency)] = -shift[:, None]
        valuer.add_to(self.netted, Frame(factors, factors[:, 0], slots_of(days)))


def option_valuers(
    optionlets: list[Optionlets], swaptions: list[SwapOption], points: Points, context: Context
) -> list[Valuer]:
    valuers: list[Valuer] = []
    grids: dict[int, StateGrid] = {}

    def grid_of(currency: int) -> StateGrid:
        return grids.get(currency) or grids.setdefault(currency, StateGrid(currency, points, context))

    if optionlets:
        joined = Optionlets.join(optionlets)
        row, point = term_points(np.zeros_like(joined.expiry), np.searchsorted(points.cutoff, joined.receive.pay))
        live = joined[row]
        one_state = live.receive.currency == live.pay.currency
        one_state &= points.day[point] <= np.minimum(live.receive.fixing, live.pay.fixing)
        for currency in np.unique(live.pay.currency[one_state]):
            rows = one_state & (live.pay.currency == currency)
            grid_of(int(currency)).add_valuer(_black(live[rows], point[rows], points, context))
        if not one_state.all():
            valuers.append(_black(live[~one_state], point[~one_state], points, context))
    for option in swaptions:
        valuers += _swaption(option, grid_of(option.currency))
    for grid in grids.values():
        point = np.flatnonzero(grid.netted.any(axis=1))
        valuers.append(grid.tables(point, grid.netted[point]))
    return valuers


def _black(options: Optionlets, point: IntArray, points: Points, context: Context) -> BlackOptions:
    receive, pay, end = options.receive, options.pay, options.expiry / DAYS_PER_YEAR
    start, variance = np.minimum(points.day[point] / DAYS_PER_YEAR, end), np.zeros(len(point))
    for first, second in np.unique([receive.currency, pay.currency], axis=1).T:
        rows = (receive.currency == first) & (pay.currency == second)
        if first == second:
            variance[rows] = _caplet_variance(options[rows], start[rows], int(first), context)
        else:
            pair = context.currencies[first], context.currencies[second]
            variance[rows] = context.capability("fx_variance", "FX options")(*pair, start[rows], end[rows])
    sides = (exponentials(side, point, points, context) for side in (receive, pay))
    return BlackOptions(next(sides), next(sides), np.sqrt(variance), options.quantity)


def _caplet_variance(options: Optionlets, now: Array, currency: int, context: Context) -> Array:
    """Of the logarithm of the coupon's growth, still to come."""
    factors = context.capability("factors", "swaptions, caps and floors")
    keys = np.where((options.receive.begin < options.receive.end)[:, None], options.receive.keys, options.pay.keys)
    coupon, rate = Payments(keys, now), factors.rates[currency]
    fixing, begin, end = (day / DAYS_PER_YEAR for day in (coupon.fixing, coupon.begin, coupon.end))
    loading = rate.loading(fixing, end) - rate.loading(fixing, begin)
    variance = loading**2 * state_variance(rate, np.minimum(now, fixing), fixing)
    if (rows := coupon.overnight == 1).any():  # the rate goes on moving while it compounds
        account = factors.row(LOG_ACCOUNT, currency)
        spans, back = np.unique([np.maximum(now, begin)[rows], end[rows]], axis=1, return_inverse=True)
        variance[rows] += factors.transition(*spans)[1][back.ravel(), account, account]
    return variance


@dataclass(frozen=True, eq=False)
class _Exercise:
    """A swaption on one exercise date, on the rollback grid of the centred state."""

    time: float
    deviation: float
    value: Array
    gain: Array

    def rolled_back(self, grid: StateGrid, time: Array, variance: Array, centred: Array) -> Array:
        """The value at earlier times, for centred states as [time, node]."""
        loading, decay = grid.rate.loading(time, self.time), np.exp(-grid.rate.reversion * (self.time - time))
        log_bond = grid.curve.log(self.time) - grid.curve.log(time) - loading**2 * variance / 2
        spread = np.sqrt(state_variance(grid.rate, time, self.time))
        low, step = self.deviation * _ROLLBACK_GRID[0], self.deviation * (_ROLLBACK_GRID[1] - _ROLLBACK_GRID[0])
        return _roll_back(self.value, low, step, spread, decay, loading, variance, log_bond, centred)


def _swaption(option: SwapOption, grid: StateGrid) -> list[Valuer]:
    """Nets the option up to its first exercise date into `grid`, and returns what values it from then on."""
    exercises: list[_Exercise] = []
    variances, covariances = grid.moments(option.exercise_days / DAYS_PER_YEAR)
    for day, variance in zip(option.exercise_days[::-1], variances[::-1], strict=True):
        swap, deviation = SwapAtExpiry.entered(option.underlying, day, grid.curve), float(_deviation(variance))
        centred, loadings = deviation * _ROLLBACK_GRID, swap.loadings(grid.rate)
        scales = swap.values / grid.curve(swap.expiry) * np.exp(-(loadings**2) * variance / 2)
        entered = np.einsum("ij,j->i", np.exp(-np.outer(centred, loadings)), scales)
        now = np.array([swap.expiry]), np.array([variance]), centred[None]
        waiting = exercises[0].rolled_back(grid, *now)[0] if exercises else np.zeros_like(centred)
        exercises.insert(0, _Exercise(swap.expiry, deviation, np.maximum(entered, waiting), entered - waiting))

    bounds = np.concatenate([[0], np.searchsorted(grid.points.cutoff, option.exercise_days), [len(grid.points)]])

    def alive(stage: int) -> tuple[IntArray, Array]:
        point = np.arange(bounds[stage], bounds[stage + 1])
        values = exercises[stage].rolled_back(grid, grid.times[point], grid.variance[point], grid.centred[point])
        return point, option.quantity * values

    point, values = alive(0)
    grid.netted[point] += values
    stages = []
    for number, exercise in enumerate(exercises):
        if bounds[number + 1] < len(grid.points):
            low, step = exercise.deviation * _ROLLBACK_GRID[0], exercise.deviation * np.diff(_ROLLBACK_GRID)[0]
            held = _entered_swap(option, number, bounds, grid) if option.physical else None
            later = grid.tables(*alive(number + 1)) if number + 1 < len(exercises) else None
            day = int(option.exercise_days[number])
            stages.append(ExerciseStage(day, low - covariances[number], step, exercise.gain, held, later))
    return [AfterExercise(grid.context.factor(STATE, option.currency), stages)] if stages else []


def _entered_swap(option: SwapOption, number: int, bounds: IntArray, grid: StateGrid) -> Exponentials:
    """Held wherever exercise has happened by this date: until the next date all coupons that start from this one,
    and after it those that start before it, since the next stage takes over the rest."""
    terms, days = option.underlying.scaled(option.quantity), np.append(option.exercise_days, 2**30)
    remaining = terms[terms.accrual_start >= days[number]]
    this_stage, later = slice(bounds[number + 1], bounds[number + 2]), slice(bounds[number + 2], None)
    parts = [payments(remaining.netted(), grid.points, grid.context, this_stage)]
    if bounds[number + 2] < len(grid.points):
        running_off = remaining[remaining.accrual_start < days[number + 1]]
        parts.append(payments(running_off.netted(), grid.points, grid.context, later))
    return Exponentials.join(parts)


def _deviation(variance: Array) -> Array:
    return np.maximum(np.sqrt(variance), _SMALLEST_DEVIATION)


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
