"""Zero bonds exp(log_a - loading x state) from tables, so that kernels can ask for any day and maturity."""

import math
from typing import Any, NamedTuple

import numpy as np

from qlext.arrays import IntArray, Records
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.kernels import lean_inline
from qlext.processes.gaussian_dynamics import GaussianDynamics
from qlext.processes.heston_cir_cir import HestonDynamics
from qlext.processes.rates import BurrinRate, reversion_of

_BY_DAY = np.dtype([(name, float) for name in ("log_curve", "to_anchor", "reverted", "variance", "covariance")])
_BOND = np.dtype([("log_a", float), ("loading", float)])


class Bonds(NamedTuple):
    """One currency's bonds. qlext's own processes need one entry for each day and one for each span of days.

    A loading that depends on the span alone is in `by_span`. Any other comes from each day's loading to one anchor
    day, as B(t, T) = B(t, anchor) - decay(t, T) B(T, anchor). `reverted` is the integral of the reversion to the day.

    Any other process has `listed` instead, with a `row` for each day and a `column` for each maturity.
    """

    by_day: Records
    by_span: Records
    row: IntArray
    column: IntArray
    listed: Records


@lean_inline
def bond(bonds: Bonds, day: int, maturity: int) -> tuple[float, float]:
    """(log_a, loading). A maturity that has passed gives a bond of 1."""
    if maturity <= day:
        return 0.0, 0.0
    if len(bonds.listed):
        entry = bonds.listed[bonds.row[day], bonds.column[maturity]]
        return entry.log_a, entry.loading
    now, then, span = bonds.by_day[day], bonds.by_day[maturity], bonds.by_span[maturity - day]
    decay = 1.0 if now.reverted == then.reverted else math.exp(now.reverted - then.reverted)
    loading = span.loading + (now.to_anchor - decay * then.to_anchor)
    convexity = loading * (0.5 * loading * now.variance + now.covariance)
    return then.log_curve - now.log_curve + span.log_a - convexity, loading


class BondTables:
    """Makes one currency's `Bonds`. Each day is read once, and only if it is asked for."""

    def __init__(self, dynamics: Any, currency: str) -> None:
        self._dynamics, self._currency = dynamics, currency
        self._by_day, self._by_span = np.zeros(0, _BY_DAY), np.zeros(0, _BOND)

    def covering(self, days: IntArray, maturities: IntArray) -> Bonds:
        """Good for each of `days` with each of `maturities`."""
        maturities = np.maximum(maturities, 0)
        if type(self._dynamics) not in (GaussianDynamics, HestonDynamics):
            return self._listed(np.unique(days), np.unique(maturities))
        self._extend(int(max(days.max(initial=0), maturities.max(initial=0))))
        wanted = np.concatenate([days, maturities])
        if len(unread := np.unique(wanted[np.isnan(self._by_day["log_curve"][wanted])])):
            self._read_days(unread)
        unused = np.zeros(0, np.int64)
        return Bonds(self._by_day, self._by_span, unused, unused, np.zeros((0, 0), _BOND))

    def _extend(self, last_day: int) -> None:
        if last_day < len(self._by_day):
            return
        by_day, by_span = np.zeros(2 * last_day + 1, _BY_DAY), np.zeros(2 * last_day + 1, _BOND)
        by_day["log_curve"] = np.nan
        by_day[: len(self._by_day)] = self._by_day
        spans = np.arange(len(by_span)) / DAYS_PER_YEAR
        if isinstance(self._dynamics, HestonDynamics):
            by_span["log_a"], by_span["loading"] = self._cir_shift().process.coefficients(spans)
        elif isinstance(rate := self._dynamics.rates[self._currency], BurrinRate) or rate.reversion_times:
            by_day["reverted"] = reversion_of(rate).integral(0.0, spans)
            # Anchored where the least is left of today's state, the loadings are small and lose no digits.
            by_day["to_anchor"] = rate.loading(spans, spans[by_day["reverted"].argmax()])
        else:
            by_span["loading"] = rate.loading(0.0, spans)
        self._by_day, self._by_span = by_day, by_span

    def _read_days(self, days: IntArray) -> None:
        times, table = days / DAYS_PER_YEAR, self._by_day
        if isinstance(self._dynamics, HestonDynamics):
            table["log_curve"][days] = self._cir_shift()(times)
        else:
            table["log_curve"][days] = self._dynamics.curves[self._currency].log(times)
            table["variance"][days], table["covariance"][days] = self._dynamics.moments[self._currency](times)

    def _cir_shift(self) -> Any:
        return self._dynamics.shifts[self._currency != self._dynamics.domestic_currency]

    def _listed(self, days: IntArray, maturities: IntArray) -> Bonds:
        listed = np.zeros((max(len(days), 1), len(maturities)), _BOND)
        starts = days[:, None] / DAYS_PER_YEAR
        ends = np.maximum(maturities, days[:, None]) / DAYS_PER_YEAR
        if ends.size:
            listed["log_a"], listed["loading"] = self._dynamics.bond_coefficients(self._currency, starts, ends)
        row = np.searchsorted(days, np.arange(days.max(initial=0) + 1))
        column = np.searchsorted(maturities, np.arange(maturities.max(initial=0) + 1))
        return Bonds(np.zeros(0, _BY_DAY), np.zeros(0, _BOND), row, column, listed)
