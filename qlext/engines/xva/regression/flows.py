"""Asking a user's trade for its flows, and finding out what it reads and what it remembers."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.xva.frame import Frame
from qlext.errors import InputError
from qlext.instruments.cash_flow_trade import CashFlowTrade
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.processes.paths import Paths
from qlext.processes.protocol import LOG_ACCOUNT, Dynamics, Scenarios

_PROBE_RANKS = (0.002, 0.1, 0.4, 0.7, 0.93, 0.998)  # among paths in order of what the trade pays
_PATHS_PER_CALL = 16384
_FORESIGHT_PATHS, _FORESIGHT_DATES = 128, 64
_ROUNDING = 1e-9


class _KeptBonds:
    """A trade asks for the same bonds on every block of paths."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._kept = dynamics, dict[Hashable, tuple[Array, Array]]()

    def bond_coefficients(self, currency: str, time: Array, maturity: Array) -> tuple[Array, Array]:
        key = currency, time.tobytes(), maturity.shape, maturity.tobytes()
        if key not in self._kept:
            self._kept[key] = self._dynamics.bond_coefficients(currency, time, maturity)
        return self._kept[key]


@dataclass(frozen=True, eq=False)
class _WatchedPaths(Paths):
    """Notes each kind of factor and currency that is `read`."""

    read: set[tuple[int, int]] = field(default_factory=set)

    def _factor(self, kind: int, currency: str) -> Array:
        factor = super()._factor(kind, currency)
        self.read.add((kind, self.currencies.index(currency)))
        return factor


@dataclass(frozen=True, eq=False)
class Flows:
    """A trade on its `days`. A period is numbered by how many of those days have passed.

    What the trade remembers in a period is found by joining each path's past to a few fixed futures, the `probes`:
    what it would pay on those depends on the past just as far as the trade does.
    """

    trade: CashFlowTrade
    days: IntArray
    currencies: tuple[int, ...]  # those that it reads, after the base currency
    codes: tuple[str, ...]
    accounts: tuple[int, ...]  # the currencies whose bank account it reads
    bonds: Any
    probes: Scenarios
    remembering: tuple[int, ...] = ()  # the periods in which its past matters

    @classmethod
    def studied(
        cls, trade: CashFlowTrade, days: IntArray, frame: Frame, codes: tuple[str, ...], dynamics: Dynamics
    ) -> "Flows":
        """From a `frame` of enough paths to show all that the trade does."""
        bonds: Any = _KeptBonds(dynamics)
        watched = _WatchedPaths(days / DAYS_PER_YEAR, frame.paths, codes, frame.scenarios(days), bonds)
        paid = _checked("cash_flows", trade.cash_flows(watched), watched)
        trade.memory(watched)
        currencies = tuple(sorted({0, *(currency for _, currency in watched.read)}))
        scenarios = _seen(frame, days, currencies)
        order = np.argsort((paid * scenarios.deflator).sum(axis=0), kind="stable")
        flows = cls(
            trade=trade,
            days=days,
            currencies=currencies,
            codes=tuple(codes[currency] for currency in currencies),
            accounts=tuple(sorted(currency for kind, currency in watched.read if kind == LOG_ACCOUNT)),
            bonds=bonds,
            probes=_some(scenarios, order[(np.array(_PROBE_RANKS) * len(order)).astype(np.int64)]),
            remembering=tuple(range(1, len(days))),
        )
        flows._refuse_foresight(_some(scenarios, order[:: len(order) // _FORESIGHT_PATHS]))
        varying = (
            period
            for period, memory in flows.memories(frame).items()
            if np.ptp(memory, axis=1).max(initial=0.0) > _ROUNDING * np.abs(memory).max(initial=0.0)
        )
        return replace(flows, remembering=tuple(varying))

    def paid(self, frame: Frame) -> Array:
        """[date, path]"""
        return self._paid(_seen(frame, self.days, self.currencies))

    def memories(self, frame: Frame) -> dict[int, Array]:
        """By period, [variable, path]."""
        if not self.remembering:
            return {}
        scenarios = _seen(frame, self.days, self.currencies)
        if (own := self._own_memory(scenarios)) is not None:
            return {period: own[:, period - 1] for period in self.remembering}
        memories, probes = {}, len(_PROBE_RANKS)
        together = max(_PATHS_PER_CALL // (probes * frame.paths), 1)
        for first in range(0, len(self.remembering), together):
            periods = self.remembering[first : first + together]
            paid = self._paid(self._joined(scenarios, periods)).reshape(len(self.days), len(periods), probes, -1)
            for number, period in enumerate(periods):
                memories[period] = np.einsum("dfp,df->fp", paid[period:, number], self.probes.deflator[period:])
        return memories

    def _paths(self, scenarios: Scenarios) -> Paths:
        return Paths(self.days / DAYS_PER_YEAR, scenarios.deflator.shape[1], self.codes, scenarios, self.bonds)

    def _paid(self, scenarios: Scenarios) -> Array:
        paths = self._paths(scenarios)
        return _checked("cash_flows", self.trade.cash_flows(paths), paths)

    def _own_memory(self, scenarios: Scenarios) -> Array | None:
        """[variable, date, path], if the trade says what it remembers."""
        paths = self._paths(scenarios)
        if (given := self.trade.memory(paths)) is None:
            return None
        if not isinstance(given, list | tuple):
            raise InputError(f"memory() gave a {type(given).__name__}; give a list of arrays, each [path, date]")
        return np.array([_checked("memory", each, paths) for each in given]).reshape(-1, *scenarios.deflator.shape)

    def _joined(self, pasts: Scenarios, periods: tuple[int, ...]) -> Scenarios:
        """Each path's past with each probe's future, on paths in the order [period, probe, path]."""
        probes, shape = self.probes, (len(periods), len(_PROBE_RANKS), pasts.deflator.shape[1])
        factors, deflator = np.empty(pasts.factors.shape[:3] + shape), np.empty((len(self.days), *shape))
        for number, period in enumerate(periods):
            own, last = factors[:, :, :, number], period - 1
            own[:period], own[period:] = pasts.factors[:period, :, :, None], probes.factors[period:, ..., None]
            # Accounts and the deflator go on from where the path has brought them.
            own[period:, LOG_ACCOUNT] += own[last, LOG_ACCOUNT] - probes.factors[last, LOG_ACCOUNT, ..., None]
            decay = probes.deflator[period:] / probes.deflator[last]
            deflator[:period, number] = pasts.deflator[:period, None]
            deflator[period:, number] = decay[..., None] * pasts.deflator[last]
        return Scenarios(factors.reshape(*pasts.factors.shape[:3], -1), deflator.reshape(len(self.days), -1))

    def _refuse_foresight(self, scenarios: Scenarios) -> None:
        def answers(given: Scenarios) -> Array:
            paid, memory = self._paid(given)[None], self._own_memory(given)
            return paid if memory is None else np.concatenate([paid, memory])

        actual = answers(scenarios)[:, :, None]
        rounding = _ROUNDING * np.abs(actual).max(axis=(1, 3), keepdims=True)
        for period in self.remembering[:: len(self.days) // _FORESIGHT_DATES + 1]:
            other = answers(self._joined(scenarios, (period,))).reshape(*actual.shape[:2], len(_PROBE_RANKS), -1)
            if (np.abs(other - actual) > rounding)[:, :period].any():
                raise InputError(
                    f"what it gives for its first {period} dates changes with the market on later ones, or from call "
                    "to call; a column may depend only on that column of the paths and on earlier ones"
                )


def _seen(frame: Frame, days: IntArray, currencies: tuple[int, ...]) -> Scenarios:
    return replace(frame, currencies=tuple(frame.currencies[currency] for currency in currencies)).scenarios(days)


def _some(scenarios: Scenarios, paths: IntArray) -> Scenarios:
    return Scenarios(scenarios.factors[..., paths], scenarios.deflator[:, paths])


def _checked(method: str, given: Any, paths: Paths) -> Array:
    """As [date, path]. One row stands for all paths."""
    amounts, shape = np.asarray(given, dtype=float), paths.deflator.shape
    if amounts.shape not in (shape, shape[1:]):
        raise InputError(
            f"{method}() gave an array of shape {amounts.shape}; give [path, date], here {shape}, "
            "with a column for each of its dates from today on"
        )
    if not np.isfinite(amounts).all():
        raise InputError(f"{method}() gave a number that is not finite; give zero where there is nothing")
    return np.broadcast_to(amounts, shape).T
