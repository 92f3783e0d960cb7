"""What a process must give to drive `CvaEngine`.

Every zero bond is exp(log_a(t, T) - b(t, T) x(t)), with one state x for each currency.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qlext.arrays import Array
from qlext.market.market import Market
from qlext.numerics.sampling import Block

STATE, LOG_SPOT, LOG_ACCOUNT = range(3)


@dataclass(frozen=True)
class Scenarios:
    """One block of paths. Currencies are in the order of `market.currencies`, the base currency first.

    `factors` is [time, kind, currency, path]. The three kinds are the state, the logarithm of base currency per
    unit, and the integral of the short rate from today. `deflator` is [time, path] and starts at 1.
    `variance` is [time, path], where the one exchange rate has a random variance.
    """

    factors: Array
    deflator: Array
    variance: Array | None = None

    @classmethod
    def from_arrays(cls, states: ArrayLike, spots: ArrayLike, accounts: ArrayLike) -> "Scenarios":
        """From arrays that broadcast to [time, currency, path], under the base currency's bank-account measure."""
        parts = np.broadcast_arrays(np.asarray(states, dtype=float), np.log(spots), np.log(accounts))
        factors = np.ascontiguousarray(np.stack(parts, axis=1))
        return cls(factors, np.exp(-factors[:, LOG_ACCOUNT, 0]))


class Dynamics(Protocol):
    """A process with its market data as they are now.

    For FX options, add `fx_variance(foreign, domestic, start, end)`: the Black variance between two arrays of times.
    """

    def bond_coefficients(self, currency: str, time: Array, maturity: Array) -> tuple[Array, Array]:
        """(log_a, b) for times and maturities in years, which broadcast. No maturity precedes its time."""

    def scenario_generator(self, times: Array) -> Callable[[Block], Scenarios]:
        """A function that draws one block at `times`, which are increasing whole days in years and start at zero.

        It takes its random numbers from `block.normals`. It must hold no QuantLib object, so that it pickles.
        """


class ExposureProcess(Protocol):
    @property
    def market(self) -> Market: ...

    def dynamics(self) -> Dynamics:
        """Called once for each calculation."""
