"""Simulated paths of a multi-currency process, for users."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlext import checks
from qlext.arrays import Array
from qlext.errors import InputError
from qlext.numerics.parallel import run_tasks
from qlext.numerics.sampling import Sampling
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE, Dynamics, ExposureProcess, Scenarios

_CURVE_YEARS = 60.0  # of each curve kept beyond the last time, for zero bonds
_MAX_NUMBERS = 2**30


@dataclass(frozen=True, eq=False)
class Sample:
    """Paths at `times` (years). Arrays are [path, time]."""

    times: Array
    _replicate_size: int = field(repr=False)

    def estimate(self, values: ArrayLike) -> tuple[Any, Any]:
        """The mean of `values` over paths (its first axis), and a standard error that holds for Sobol points."""
        values = np.asarray(values, dtype=float)
        mean, starts = values.mean(axis=0), np.arange(0, len(values), self._replicate_size)
        spread = np.square(np.add.reduceat(values - mean, starts, axis=0)).sum(axis=0)  # the last may be cut short
        return mean, np.sqrt(spread * len(starts) / max(len(starts) - 1, 1)) / len(values)


@dataclass(frozen=True, eq=False)
class ScalarPaths(Sample):
    """The `values` of a one-dimensional process, and for a short rate the discount factor along each path."""

    values: Array = field(repr=False)
    deflator: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Paths(Sample):
    """The paths of a multi-currency process."""

    currencies: tuple[str, ...]
    _scenarios: Scenarios = field(repr=False)
    _dynamics: Dynamics = field(repr=False)

    @property
    def deflator(self) -> Array:
        """Today's value of a base-currency amount is the mean of the amount times the deflator."""
        return self._scenarios.deflator.T

    def state(self, currency: str) -> Array:
        return self._factor(STATE, currency)

    def spot(self, currency: str) -> Array:
        """Base currency per unit of `currency`."""
        return np.exp(self._factor(LOG_SPOT, currency))

    def bank_account(self, currency: str) -> Array:
        """One unit of `currency` with interest at its short rate."""
        return np.exp(self._factor(LOG_ACCOUNT, currency))

    def zero_bond(self, currency: str, time: float, maturity: ArrayLike) -> Array:
        """P(time, maturity) in `currency` on each path, at one of `times`: [path], or [path, maturity] for many."""
        state, maturities = self.state(currency)[:, self.index(time)], np.asarray(maturity, dtype=float)
        if not (maturities >= time).all():
            raise InputError(f"maturity is {maturities}; give years from today, no earlier than the time {time}")
        log_a, loading = self._dynamics.bond_coefficients(currency, np.asarray(float(time)), maturities)
        return np.exp(log_a - np.multiply.outer(state, loading))

    def index(self, time: float) -> int:
        """The column that holds `time`."""
        column = int(np.abs(self.times - checks.finite("time", time)).argmin())
        if abs(self.times[column] - time) > 1e-9:
            raise InputError(f"time is {time}, which was not simulated; the nearest is {self.times[column]}")
        return column

    def _factor(self, kind: int, currency: str) -> Array:
        checks.one_of("currency", currency, self.currencies)
        return self._scenarios.factors[:, kind, self.currencies.index(currency)].T


def path_request(times: ArrayLike, paths: int, seed: int, sequence: str, factors: int) -> tuple[Array, Sampling]:
    """Checks the arguments of a `paths` method."""
    grid, sampling = checks.increasing_times("times", times), Sampling(paths, seed, sequence)
    if not len(grid) or grid[-1] > 150:
        raise InputError(f"times is {grid}; give at least one time, in years up to 150")
    if len(grid) * paths * factors > _MAX_NUMBERS:
        raise InputError(f"{paths:,} paths at {len(grid):,} times need over 8 GB; ask for fewer at a time")
    return grid, sampling


def frozen_dynamics(dynamics: Any, last_time: float) -> Dynamics:
    return dynamics.frozen(last_time + _CURVE_YEARS) if hasattr(dynamics, "frozen") else dynamics


class HasPaths:
    """Gives a process that can drive `CvaEngine` its `paths` method."""

    def paths(
        self: ExposureProcess, times: ArrayLike, paths: int = 4096, seed: int = 1, sequence: str = "sobol"
    ) -> Paths:
        """Simulate at `times`, in years from today."""
        currencies, dynamics = self.market.currencies, self.dynamics()
        grid, sampling = path_request(times, paths, seed, sequence, 3 * len(currencies))
        blocks = list(run_tasks(dynamics.scenario_generator(grid), sampling.blocks()))
        factors = np.concatenate([block.factors for block in blocks], axis=-1)[..., :paths]
        deflator = np.concatenate([block.deflator for block in blocks], axis=-1)[..., :paths]
        scenarios = Scenarios(factors, deflator)
        return Paths(grid, sampling.replicate_size, currencies, scenarios, frozen_dynamics(dynamics, grid[-1]))
