"""The model as valuers see it: bonds by day, and the place of each factor in a scenario."""

import copy
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.xva.valuers import Frame, slots_of
from qlext.errors import InputError
from qlext.market.handles import DailyCurve
from qlext.market.market import read_curves
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.sampling import Block
from qlext.processes.paths import frozen_dynamics
from qlext.processes.protocol import STATE, ExposureProcess


class Context:
    """One calculation's view of a process, for days up to `last_day`."""

    def __init__(self, process: ExposureProcess, last_day: int) -> None:
        self.currencies = process.market.currencies
        self.dynamics: Any = process.dynamics()
        self.curves: Mapping[str, DailyCurve] = getattr(self.dynamics, "curves", None) or read_curves(process.market)
        self.spots = [process.market.spot(currency) for currency in self.currencies]
        self.last_day = last_day
        self.jumps = np.zeros(len(self.currencies))
        self.has_jumped = False
        self._log_survival: Any = None

    def for_process(self, process: ExposureProcess) -> "Context":
        """For a slightly different process on the same market, whose curves need not be read again."""
        result = Context(process, self.last_day)
        result.curves = result.dynamics.curves = self.curves
        return result

    def with_jumps(self, jumps: Mapping[str, float], log_survival: Any, has_jumped: bool) -> "Context":
        """Spots with the drift that pays for their jump at default, and with the jump itself if `has_jumped`."""
        result = copy.copy(self)
        result.jumps = np.array([jumps.get(currency, 0.0) for currency in self.currencies])
        result.has_jumped, result._log_survival = has_jumped, log_survival
        return result

    def factor(self, kind: int, currency: Any) -> Any:
        return kind * len(self.currencies) + currency

    def log_spot_shift(self, currency: Any, day: IntArray, is_now: Any = True) -> Any:
        if not self.jumps.any():
            return np.zeros(np.broadcast(currency, day).shape)
        jump = self.jumps[currency]
        return jump * self._log_survival(day / DAYS_PER_YEAR) + np.log1p(jump) * self.has_jumped * is_now

    def bonds(self, currency: int, day: IntArray, maturity: IntArray) -> tuple[Array, Array]:
        """(log_a, b). A maturity that has passed gives a bond of 1."""
        times = day / DAYS_PER_YEAR, np.maximum(maturity, day) / DAYS_PER_YEAR
        parts = self.dynamics.bond_coefficients(self.currencies[currency], *times)
        log_a, loading = (np.broadcast_to(np.asarray(part, dtype=float), times[1].shape) for part in parts)
        return log_a, loading

    def log_growth(self, currency: int, begin: IntArray, end: IntArray) -> Array:
        """Today's forecast."""
        curve = self.curves[self.currencies[currency]]
        return curve.log(begin / DAYS_PER_YEAR) - curve.log(end / DAYS_PER_YEAR)

    def capability(self, name: str, product: str) -> Any:
        if not hasattr(self.dynamics, name):
            raise InputError(f"this process cannot value {product} in exposure; use a HullWhiteFxProcess")
        return getattr(self.dynamics, name)

    def state_reach(self, currency: int) -> float:
        """A bound on the size of the state, some ten standard deviations out."""
        return 4 * float(np.abs(self._pilot.factors[:, self.factor(STATE, currency)]).max())

    def today(self) -> Frame:
        return Frame(self._pilot.factors[:1, :, :1].copy(), self._pilot.deflator[:1, :1], np.zeros(1, np.int64))

    @functools.cached_property
    def frozen_dynamics(self) -> Any:
        return frozen_dynamics(self.dynamics, self.last_day / DAYS_PER_YEAR)

    @functools.cached_property
    def _pilot(self) -> Frame:
        days = np.unique(np.linspace(0, self.last_day, 5).astype(np.int64))
        scenarios = self.dynamics.scenario_generator(days / DAYS_PER_YEAR)(Block(0, "sobol", 0, 0, 64))
        if np.shape(scenarios.factors) != (len(days), 3, len(self.currencies), 64):
            raise InputError(
                f"the process gave factors of shape {np.shape(scenarios.factors)}; "
                f"give [time, 3, currency, path], here {(len(days), 3, len(self.currencies), 64)}"
            )
        return Frame.of(scenarios, slots_of(days))
