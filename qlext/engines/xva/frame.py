"""A block of simulated paths, as valuers read it."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.numerics.sampling import Block
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE, Scenarios

# A frame's stage. The last two are for exchange rates that jump at default; initial margin adds its shocks to each.
MARKET, BEFORE_DEFAULT, AFTER_DEFAULT = "market", "before default", "after default"


class CurrencyPaths(NamedTuple):
    """One currency's paths, each as [slot, path]. Spots are base currency per unit.

    `spot` is for the day of the valuation and `past_spot` for what was observed earlier. They differ only by a jump
    at default, or by a shock for initial margin. So do `state` and `past_state`, which decides fixings and exercises.
    """

    state: Array
    account: Array
    spot: Array
    past_spot: Array
    past_state: Array


@dataclass(frozen=True, eq=False)
class Frame:
    """Paths on `days`. A day's row in each array is its slot, `slots[day]`."""

    currencies: tuple[CurrencyPaths, ...]
    deflator: Array
    days: IntArray
    slots: IntArray
    block: Block
    stage: str = MARKET
    shared: dict[Hashable, Any] = field(default_factory=dict)  # what netting sets need compute only once
    variance: Array | None = None  # [slot, path], under Heston-CIR-CIR

    @classmethod
    def of(cls, scenarios: Scenarios, days: IntArray, block: Block) -> "Frame":
        factors, currencies = np.asarray(scenarios.factors, float), []
        for currency in range(factors.shape[2]):
            state, account, spot = (factors[:, kind, currency].copy() for kind in (STATE, LOG_ACCOUNT, LOG_SPOT))
            np.exp(account, out=account)
            np.exp(spot, out=spot)
            currencies.append(CurrencyPaths(state, account, spot, spot, state))
        deflator = np.ascontiguousarray(scenarios.deflator, float)
        return cls(tuple(currencies), deflator, days, slots_of(days), block, variance=scenarios.variance)

    @property
    def paths(self) -> int:
        return self.deflator.shape[1]

    def scenarios(self, days: IntArray) -> Scenarios:
        """A copy of some days in the layout that processes give, with spots as they were observed."""
        rows = self.slots[days]
        factors = np.empty((len(days), 3, len(self.currencies), self.paths))
        for currency, paths in enumerate(self.currencies):
            factors[:, STATE, currency] = paths.state[rows]
            factors[:, LOG_SPOT, currency] = np.log(paths.past_spot[rows])
            factors[:, LOG_ACCOUNT, currency] = np.log(paths.account[rows])
        return Scenarios(factors, self.deflator[rows])


def slots_of(days: IntArray) -> IntArray:
    """For each day up to the last, its place among `days`. Those that are not among them get zero."""
    slots = np.zeros(days[-1] + 1, np.int64)
    slots[days] = np.arange(len(days))
    return slots
