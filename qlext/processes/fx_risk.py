"""Several correlated FX risk models on one market, to drive `CvaEngine`."""

import functools
import math
import warnings
from collections.abc import Mapping

from qlext.arrays import Array
from qlext.errors import InputError, QlextWarning
from qlext.market.market import Market, split_pair
from qlext.numerics.correlation import Correlation
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.processes.fx_models import FxModel
from qlext.processes.gaussian_dynamics import GaussianDynamics
from qlext.processes.hull_white_fx import GaussianProcess
from qlext.processes.rates import GaussianRate

_SPOT_TOLERANCE = 0.1  # in logarithms


class FxRiskProcess(GaussianProcess):
    """Exchange rates that follow an `OuFxProcess` or a `GbmFxProcess`, whatever the interest rates do.

    `fx_models` is keyed by the pair that each describes, against the base currency in either direction. Paths start
    from the market's spot. `rates` and `correlation` are as in `HullWhiteFxProcess`. This is a risk model and not
    arbitrage-free: trades are revalued on each path with the market's curves, and options at the model's
    volatility without its reversion.
    """

    def __init__(
        self,
        market: Market,
        rates: Mapping[str, GaussianRate] | None = None,
        fx_models: Mapping[str, FxModel] | None = None,
        correlation: Correlation = None,
    ) -> None:
        super().__init__(market, rates, correlation)
        self.fx_models, self._pairs = dict(fx_models or {}), dict[str, tuple[str, int]]()
        for pair, model in self.fx_models.items():
            first, second = split_pair("a key of fx_models", pair)
            foreign, direction = (first, 1) if second == market.base_currency else (second, -1)
            if market.base_currency not in (first, second) or foreign in self._pairs:
                raise InputError(f"fx_models has {pair}; give each currency once, against {market.base_currency}")
            if not isinstance(model, FxModel):
                raise InputError(f"the {pair} model is {model!r}; give an OuFxProcess or a GbmFxProcess")
            self._pairs[foreign] = pair, direction
        self._check_covers_foreign_currencies("fx_models", self._pairs)

    def dynamics(self) -> GaussianDynamics:
        means, models = {}, []
        for currency in self.market.currencies[1:]:
            pair, direction = self._pairs[currency]
            model, spot = self.fx_models[pair], self.market.spot(currency) ** direction
            if abs(math.log(spot / model.spot)) > _SPOT_TOLERANCE:
                message = (
                    f"the {pair} model's spot is {model.spot:.5g} but the market's is {spot:.5g}; check its direction"
                )
                warnings.warn(message, QlextWarning, stacklevel=2)
            models.append(model)
            means[currency] = functools.partial(_mean_log_spot, model.from_spot(spot), direction)
        volatilities = [PiecewiseConstant((model.volatility,)) for model in models]
        simulated = self._factors(volatilities, [model.speed for model in models])
        return GaussianDynamics(self.market, simulated, None, means, self._factors(volatilities, [0.0] * len(models)))


def _mean_log_spot(model: FxModel, direction: int, times: Array) -> Array:
    return direction * (math.log(model.spot) + model.expectation(0.0, 0.0, times))
