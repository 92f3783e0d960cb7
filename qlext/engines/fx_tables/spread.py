"""Both interest rates as one state: the spread, which is the domestic zero rate to a horizon less the foreign one.

The spread is given the Markov dynamics that keep its variance on every day, and the exchange rate the drift that
keeps the forward to the horizon a martingale (Gyongy 1986). That is exact where the two rates revert alike.
"""

from typing import NamedTuple

import numpy as np

from qlext.arrays import Array, IntArray, Records
from qlext.engines.fx_tables.law import DAY, DOMESTIC, FOREIGN, SPOT, PairLaw
from qlext.engines.fx_tables.solver import STEP
from qlext.numerics.bridge import DAYS_PER_YEAR


class Centres(NamedTuple):
    """By day: what to add to the log spot, and the spread's mean beyond today's forecast, and its variance."""

    log_spot: Array
    spread: Array
    variance: Array


class Spread:
    """The measure is that of the bond to the `horizon` or, if it is `rolling`, on each day that of the bond to that
    day. The second serves flows on many days, whose discounting is then today's."""

    def __init__(self, law: PairLaw, horizon: int, rolling: bool) -> None:
        self.law, self.horizon, self.rolling = law, horizon, rolling
        self._days = np.arange(horizon + 1)
        self._covariance = law.covariance[: horizon + 1]
        self._spans = np.maximum(horizon - self._days, 1e-3) * DAY
        self._weights = self._on_states(self._spans)
        self._variance = np.maximum(_form(self._weights, self._covariance[:, 1:, 1:]), 0.0)

    @property
    def importance(self) -> float:
        """The largest deviation of the log forward over the spot, relative to that of the spot at the horizon."""
        return float((np.sqrt(self._variance) * self._spans).max() / max(self.law.deviation(self.horizon), 1e-12))

    def centres(self, days: IntArray, discount_days: IntArray) -> Centres:
        """Where a table's value is multiplied by the path's bond to `discount_days`, reading it at these centres
        keeps its mean."""
        covariance, (domestic, foreign) = self._covariance[days], self._weights[days].T
        discounting = self.law.loadings(days / DAYS_PER_YEAR, discount_days / DAYS_PER_YEAR)[0]
        convexity = domestic**2 * covariance[:, DOMESTIC, DOMESTIC] - foreign**2 * covariance[:, FOREIGN, FOREIGN]
        spread = self._spans[days] * convexity / 2 - foreign * covariance[:, FOREIGN, SPOT]
        spread -= discounting * np.einsum("di,di->d", self._weights[days], covariance[:, DOMESTIC, 1:])
        return Centres(self.rolling * discounting * covariance[:, DOMESTIC, SPOT], spread, self._variance[days])

    def steps(self, times: Array) -> Records:
        """The solver's coefficients between `times`, which are in days. The drift lacks today's forward curve."""
        law, lengths = self.law, np.diff(times) * DAY

        def slope(by_day: Array) -> Array:
            return np.diff(np.interp(times, self._days, by_day)) / lengths

        def mean(by_midday: Array) -> Array:
            return slope(np.append(0.0, np.cumsum(by_midday)) * DAY)

        spans, noise = (self.horizon - self._days[:-1] - 0.5) * DAY, law.noise[: self.horizon]
        weights = self._on_states(spans)
        own_noise, with_spot = _form(weights, noise[:, 1:, 1:]), np.einsum("di,di->d", weights, noise[:, SPOT, 1:])
        variance = mean((self._variance[:-1] + self._variance[1:]) / 2)
        reversion = (mean(own_noise) - slope(self._variance)) / (2 * np.maximum(variance, 1e-18))
        mean_spread = self.centres(self._days, np.full_like(self._days, self.horizon)).spread
        to_horizon = self._weights[:, 0] * self._spans

        steps = np.zeros(len(lengths), STEP)
        steps["length"], steps["repeats"] = lengths, 1
        steps["spread_variance"], steps["spread_reversion"] = variance, reversion
        steps["drift_on_spread"] = 1 + reversion * (self.horizon - (times[:-1] + times[1:]) / 2) * DAY
        steps["drift"] = -mean(own_noise * spans**2) / 2 - slope(mean_spread * self._spans)
        if self.rolling:
            steps["drift"] += slope(to_horizon * self._covariance[:, DOMESTIC, SPOT])
        if law.variance is None:
            steps["variance"] = mean(noise[:, SPOT, SPOT])
        else:
            on_rates, with_spot = law.variance.on_rates[: self.horizon], with_spot / law.volatility[: self.horizon]
            steps["variance"] = 1.0
            steps["variance_with_spread"] = mean(np.einsum("di,di->d", weights, on_rates))
            steps["variance_drift"] = 0.0 if self.rolling else -mean(weights[:, 0] * spans * on_rates[:, 0])
        steps["spot_with_spread"], steps["drift_on_root"] = mean(with_spot), -mean(with_spot * spans)
        return steps

    def _on_states(self, spans: Array) -> Array:
        """[time, 2]: the spread's weights on the two states, these years before the horizon."""
        end = self.horizon * DAY
        return (self.law.loadings(end - spans, end) / spans).T * [1.0, -1.0]


def _form(weights: Array, matrices: Array) -> Array:
    return np.einsum("di,dij,dj->d", weights, matrices, weights)
