"""What a process must give to drive `CvaEngine`.

Every zero bond is exp(log_a(t, T) - b(t, T) x(t)), with one state x for each currency.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qlext.arrays import Array, ArrayLike
from qlext.market.market import Market
from qlext.numerics.sampling import Block

STATE, LOG_SPOT, LOG_ACCOUNT = range(3)


@dataclass(frozen=True)
class Scenarios:
    """One block of paths, which a process of your own hands to `CvaEngine`. `from_arrays` is the easy way to make one.

    Attributes
    ----------
    factors : numpy.ndarray
        As [time, kind, currency, path], with the currencies in the order of `market.currencies`, the base currency
        first. The three kinds are the state, the logarithm of base currency per unit, and the integral of the short
        rate from today.
    deflator : numpy.ndarray
        As [time, path]: today's numeraire over that at the time, so it starts at 1.
    variance : numpy.ndarray or None
        As [time, path], per year, if the one exchange rate has a random variance.
    """

    factors: Array
    deflator: Array
    variance: Array | None = None

    @classmethod
    def from_arrays(cls, states: ArrayLike, spots: ArrayLike, accounts: ArrayLike) -> "Scenarios":
        """Scenarios under the base currency's bank account, from arrays that broadcast to [time, currency, path].

        Parameters
        ----------
        states : array
            The x of each currency's zero bonds, as in `Dynamics.bond_coefficients`.
        spots : array
            Base currency per unit of each currency, so 1 for the first.
        accounts : array
            What one unit of each currency has grown to at its short rate since today.

        Returns
        -------
        Scenarios
        """
        parts = np.broadcast_arrays(np.asarray(states, dtype=float), np.log(spots), np.log(accounts))
        factors = np.ascontiguousarray(np.stack(parts, axis=1))
        return cls(factors, np.exp(-factors[:, LOG_ACCOUNT, 0]))


class Dynamics(Protocol):
    """A process with its market data as they are now, as `ExposureProcess.dynamics` returns it.

    To value FX options, it also needs a method ``fx_variance(foreign, domestic, start, end)``. That takes two currency
    codes and two arrays of times in years, and gives the Black variance from each start to its end.
    """

    def bond_coefficients(self, currency: str, time: Array, maturity: Array) -> tuple[Array, Array]:
        """The terms of the zero bond P(time, maturity) = exp(log_a - b x), where x is the currency's state at `time`.

        Parameters
        ----------
        currency : str
            The code of one of the market's currencies.
        time, maturity : numpy.ndarray
            Years from today, which broadcast. No maturity precedes its time.

        Returns
        -------
        log_a, b : numpy.ndarray
            Both are zero where the maturity is the time.
        """

    def scenario_generator(self, times: Array) -> Callable[[Block], Scenarios]:
        """The function that draws one block of paths.

        Parameters
        ----------
        times : numpy.ndarray
            Increasing whole days, in years of 365 days, that start at zero.

        Returns
        -------
        callable
            It takes a block and returns its `Scenarios` at `times`. Its random numbers must come from
            ``block.normals(count)``, which gives standard normals as [count, path]. To run in other processes it must
            pickle, and so hold no QuantLib object.
        """


class ExposureProcess(Protocol):
    """What a process of your own must have to drive `CvaEngine`. It need not inherit from this class.

    Each of its zero bonds must be exp(log_a - b x), with one state x for each currency.
    """

    @property
    def market(self) -> Market:
        """The curves and the spots that the process reprices."""

    def dynamics(self) -> Dynamics:
        """The process with its market data as they are now, which an engine asks for once in each calculation.

        Returns
        -------
        Dynamics
        """
