"""Caps by term and strike, without calendars: quick enough to be fitted on every day of a study."""

from collections.abc import Callable

import numpy as np
import QuantLib as ql

from qlext.arrays import Array
from qlext.calibration.cir import USUAL_RATE, fit_cir
from qlext.numerics.black import bachelier_time_value
from qlext.processes.cir import CirProcess

ACCRUAL = 0.25  # years
_FREE = ("volatility", "speed", "x0", "level")  # as many are fitted as there are quotes
_EVALUATIONS = 30  # the next day's fit goes on from this one


class CapGrid:
    """Quarterly caps on one curve, without their first caplet. A strike of NaN is at the money."""

    def __init__(self, terms: Array, strikes: Array, log_discount: Callable[[Array], Array]) -> None:
        counts = np.rint(terms / ACCRUAL).astype(np.int64)
        self._times = ACCRUAL * np.arange(counts.max() + 1)
        self._discounts = discounts = np.exp(log_discount(self._times))
        self._owner = np.repeat(np.arange(len(terms)), counts - 1)
        self._start = np.concatenate([np.arange(1, count) for count in counts])
        self._annuities = ACCRUAL * discounts[self._start + 1]
        self._forwards = (discounts[self._start] - discounts[self._start + 1]) / self._annuities
        self.par_rates = self._by_cap(self._annuities * self._forwards) / self._by_cap(self._annuities)
        self._strikes = np.where(np.isnan(strikes), self.par_rates, strikes)[self._owner]
        self.vegas = self._by_cap(self._annuities * np.sqrt(self._times[self._start] / (2 * np.pi)))  # at the money

    def normal_prices(self, volatilities: Array) -> Array:
        deviations = volatilities[self._owner] * np.sqrt(self._times[self._start])
        intrinsic = np.maximum(self._forwards - self._strikes, 0.0)
        time_values = bachelier_time_value(self._forwards, self._strikes, deviations)
        return self._by_cap(self._annuities * (intrinsic + time_values))

    def prices(self, process: CirProcess) -> Array:
        """Under CIR++ on this curve, for a `process` that has none of its own."""
        shifts, start, end = self._discounts / process.discount(self._times), self._start, self._start + 1
        growth = 1 + ACCRUAL * self._strikes
        strikes = shifts[start] / shifts[end] / growth
        puts = process.discountBondOption(ql.Option.Put, strikes, self._times[start], self._times[end])
        return self._by_cap(growth * shifts[end] * puts)

    def fit(self, prices: Array, start: CirProcess) -> tuple[CirProcess, float]:
        """The process, and about its largest miss in normal volatility."""
        guesses = [start if start.is_random else USUAL_RATE]
        model, fit = fit_cir(
            lambda process: (self.prices(process) - prices) / self.vegas * 1e4,
            guesses,
            _FREE[: len(prices)],
            _EVALUATIONS,
        )
        return model, float(np.abs(fit.fun).max() / 1e4)

    def _by_cap(self, caplets: Array) -> Array:
        return np.bincount(self._owner, caplets).astype(float)
