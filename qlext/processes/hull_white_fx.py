"""Multi-currency Hull-White with lognormal exchange rates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qlext import checks
from qlext.errors import InputError
from qlext.market.market import Market
from qlext.numerics.correlation import Correlation, correlation_matrix
from qlext.numerics.piecewise import PiecewiseConstant, as_piecewise
from qlext.processes.gaussian_dynamics import GaussianDynamics
from qlext.processes.gaussian_factors import GaussianFactors
from qlext.processes.paths import HasPaths
from qlext.processes.rates import DETERMINISTIC, GaussianRate, checked_rate


class GaussianProcess(HasPaths):
    """What the processes with Gaussian rates share: a market, a rate for each currency and a correlation matrix."""

    def __init__(self, market: Market, rates: Mapping[str, GaussianRate] | None, correlation: Correlation) -> None:
        if not isinstance(market, Market):
            raise InputError(f"market is {market!r}; give a qlext.Market")
        self.market = market
        self.rates = {
            checks.one_of("a currency in rates", code, market.currencies): checked_rate(f"the {code} rate", rate)
            for code, rate in (rates or {}).items()
        }
        names = [f"IR:{code}" for code in market.currencies] + [f"FX:{code}" for code in market.currencies[1:]]
        self.correlation = pd.DataFrame(correlation_matrix(correlation, names), names, names)

    def _check_covers_foreign_currencies(self, argument: str, given: Mapping[str, Any]) -> None:
        for code in given:
            checks.one_of(f"a currency in {argument}", code, self.market.currencies[1:])
        for code in self.market.currencies[1:]:
            if code not in given:
                raise InputError(f"{argument} has nothing for {code}; add it (zero volatility if it does not move)")

    def _factors(self, fx_volatilities: Sequence[PiecewiseConstant], fx_speeds: Sequence[float]) -> GaussianFactors:
        """The arguments are for the foreign currencies. The base currency gets an exchange rate that never moves."""
        count = len(self.market.currencies)
        correlation = np.insert(np.insert(self.correlation.to_numpy(), count, 0.0, axis=0), count, 0.0, axis=1)
        rates = [self.rates.get(code, DETERMINISTIC) for code in self.market.currencies]
        return GaussianFactors(rates, [PiecewiseConstant((0.0,)), *fx_volatilities], [0.0, *fx_speeds], correlation)


class HullWhiteFxProcess(GaussianProcess):
    """N Gaussian rates and N - 1 exchange rates dS / S = (r_base - r_foreign) dt + fx_volatility(t) dW (Burrin 2021).

    S is base currency per unit of foreign. A currency left out of `rates` has deterministic rates. In
    `correlation`, "IR:USD" drives the short rate and "FX:EUR" the logarithm of S. Steps are exact. The measure is
    the base currency's bank account, or its zero bond that matures in `forward_horizon` years.
    """

    def __init__(
        self,
        market: Market,
        rates: Mapping[str, GaussianRate] | None = None,
        fx_volatilities: Mapping[str, float | PiecewiseConstant] | None = None,
        correlation: Correlation = None,
        *,
        forward_horizon: float | None = None,
    ) -> None:
        super().__init__(market, rates, correlation)
        self._check_covers_foreign_currencies("fx_volatilities", fx_volatilities or {})
        self.fx_volatilities = {
            code: as_piecewise(f"the {code} FX volatility", value) for code, value in (fx_volatilities or {}).items()
        }
        self.forward_horizon = None if forward_horizon is None else checks.positive("forward_horizon", forward_horizon)

    def replace(self, **changes: Any) -> "HullWhiteFxProcess":
        """A process with some of the constructor's arguments changed."""
        return HullWhiteFxProcess(**(vars(self) | changes))

    def dynamics(self) -> GaussianDynamics:
        volatilities = [self.fx_volatilities[code] for code in self.market.currencies[1:]]
        return GaussianDynamics(
            self.market, self._factors(volatilities, [0.0] * len(volatilities)), self.forward_horizon
        )
