"""A process with one of its volatilities raised, for each of them."""

import numpy as np

from qlext.engines.xva.model import Model
from qlext.engines.xva.simulation import Variation
from qlext.errors import InputError
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE

VOLATILITY_BUMP = 0.01  # relative


def volatility_variations(model: Model) -> list[Variation]:
    """Keyed by the risk and the name in the table of sensitivities. All netting sets of a run share them."""
    if volatility_variations not in model.shared:
        if not isinstance(model.process, HullWhiteFxProcess):
            raise InputError(
                f"sensitivities need a HullWhiteFxProcess, not a {type(model.process).__name__}; "
                "move its handles and rerun"
            )
        model.shared[volatility_variations] = _of_hull_white_fx(model.process, model)
    return model.shared[volatility_variations]


def _of_hull_white_fx(process: HullWhiteFxProcess, model: Model) -> list[Variation]:
    def variation(risk: str, code: str, kinds: list[int], bumped: HullWhiteFxProcess) -> Variation:
        currency, count = model.currencies.index(code), len(model.currencies)
        scales = np.ones((3, count))
        scales[kinds, currency] = 1 + VOLATILITY_BUMP
        # The base currency's rate is in the drift of every exchange rate.
        changed = frozenset({currency}) if currency else frozenset(range(count))
        return Variation((risk, code), Model(bumped, model.last_day, model), changed, scales)

    variations = []
    for code, rate in process.rates.items():
        bumped = process.replace(rates=process.rates | {code: rate.scaled(1 + VOLATILITY_BUMP)})
        variations.append(variation("rate_volatility", code, [STATE, LOG_ACCOUNT], bumped))
    for code, volatility in process.fx_volatilities.items():
        values = tuple((1 + VOLATILITY_BUMP) * value for value in volatility.values)
        volatilities = process.fx_volatilities | {code: PiecewiseConstant(values, volatility.times)}
        variations.append(variation("fx_volatility", code, [LOG_SPOT], process.replace(fx_volatilities=volatilities)))
    return variations
