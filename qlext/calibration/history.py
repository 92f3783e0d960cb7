"""An FX history as logarithms, with the time between its observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qlext import checks
from qlext.arrays import Array
from qlext.errors import InputError

_YEAR = 365.25
_MIN_OBSERVATIONS = 20
_LONGEST_HOLIDAY = 6  # days between two daily fixings
HORIZONS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1.0, "2Y": 2.0, "3Y": 3.0, "5Y": 5.0}


@dataclass(frozen=True, eq=False)
class History:
    """Ordinary steps, over weekends and holidays too, all take their mean length, so a year's variance is right
    whether or not markets move while closed. A longer gap keeps its own length, and regressions skip it."""

    logs: Array
    steps: Array
    step: float
    dates: pd.DatetimeIndex | None

    @classmethod
    def of(cls, history: Any, time_step: float | None = None) -> "History":
        if np.ndim(history) != 1:
            raise InputError(f"history has {np.ndim(history)} dimensions; give one Series of spots by date")
        series = history if isinstance(history, pd.Series) else pd.Series(history)
        if len(series) and hasattr(series.index[0], "toordinal"):
            series = series.set_axis(pd.DatetimeIndex(series.index)).sort_index()
        dated, present = isinstance(series.index, pd.DatetimeIndex), series.notna().to_numpy()
        if present.sum() < _MIN_OBSERVATIONS:
            raise InputError(f"history has {present.sum()} values; give at least {_MIN_OBSERVATIONS}")
        series = series[present]
        logs = np.log(checks.finite_array(f"history (of spots, from {series.index[0]})", series, 0.0))
        if not dated and time_step is None:
            raise InputError("history has no dates; index it by date, or give time_step in years (1/260 for weekdays)")
        if dated and series.index.has_duplicates:
            raise InputError(f"history has {series.index[series.index.duplicated()][0]:%Y-%m-%d} twice; keep one")
        if dated:
            gaps = np.diff(series.index.to_numpy()) / np.timedelta64(1, "D")
            ordinary = gaps <= max(_LONGEST_HOLIDAY, 1.6 * np.median(gaps))
        else:
            gaps = np.diff(np.flatnonzero(present))
            ordinary = gaps == 1
        if ordinary.sum() < _MIN_OBSERVATIONS - 1 or not np.ptp(logs[:-1][ordinary]):
            raise InputError("history never moves, or has too few consecutive values; give a longer one")
        usual = gaps[ordinary].mean()
        step = usual / _YEAR if time_step is None else checks.positive("time_step", time_step)
        return cls(logs, np.where(ordinary, step, gaps * step / usual), float(step), series.index if dated else None)

    @property
    def spot(self) -> float:
        return float(np.exp(self.logs[-1]))

    @property
    def transitions(self) -> tuple[Array, Array]:
        """Logarithms over the last spot, before and after each ordinary step."""
        ordinary, levels = self.steps == self.step, self.logs - self.logs[-1]
        return levels[:-1][ordinary], levels[1:][ordinary]

    def windows(self, horizon: float) -> tuple[Array, Array]:
        """Logarithms over the last spot at the two ends of all overlapping windows of `horizon` years."""
        clock, levels = np.append(0.0, np.cumsum(self.steps)), self.logs - self.logs[-1]
        ends = np.minimum(np.searchsorted(clock, clock + horizon - self.step / 2), len(clock) - 1)
        kept = (np.abs(clock[ends] - clock - horizon) <= self.step * 0.501) & (ends > np.arange(len(ends)))
        return levels[kept], levels[ends[kept]]

    def horizons(self) -> dict[str, float]:
        """The usual ones, rounded to whole steps, that the history holds at least three times."""
        span, found = (self.steps == self.step).sum() * self.step, {}
        for name, years in HORIZONS.items():
            horizon = round(years / self.step) * self.step
            if abs(horizon / years - 1) < 0.2 and 3 * horizon <= span and len(self.windows(horizon)[0]):
                found[name] = horizon
        return found or {"1 step": self.step}

    def change_quantiles(self, quantile: float) -> tuple[Array, Array, Array]:
        """Horizons, and the lower and upper quantile of log changes over each."""
        horizons = np.array(list(self.horizons().values()))
        changes = (after - before for before, after in map(self.windows, horizons))
        lower, upper = np.array([np.quantile(change, [1 - quantile, quantile]) for change in changes]).T
        return horizons, lower, upper
