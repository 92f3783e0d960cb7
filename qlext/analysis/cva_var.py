"""The distribution of CVA at a horizon, as the counterparty's spread moves."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qlext import checks
from qlext.arrays import Array
from qlext.engines.xva.engine import CvaEngine
from qlext.engines.xva.plan import read_survival
from qlext.errors import InputError
from qlext.instruments.netting_set import NettingSet
from qlext.market.dates import as_years
from qlext.market.handles import DailyCurve


@dataclass(frozen=True, eq=False)
class CvaDistribution:
    """CVA at `horizon` (years) in the money of that date, if the counterparty is still alive.

    `values` has one for each path, with `weights` that sum to 1. `var` is their `quantile` less their `mean`.
    """

    horizon: float
    quantile: float
    mean: float
    var: float
    expected_shortfall: float
    values: Array = field(repr=False)
    weights: Array = field(repr=False)


def cva_var(engine: CvaEngine, netting_set: NettingSet, horizon: Any = "1Y", quantile: float = 0.99) -> CvaDistribution:
    """Move the intensity of `netting_set.wrong_way` to the horizon, and revalue the credit curve on each path.

    As in Basel's CVA VaR the expected exposure at default stays at today's profile: this is spread risk alone.
    """
    intensity = netting_set.wrong_way and netting_set.wrong_way.intensity
    if not intensity:
        raise InputError(
            "CVA VaR needs a stochastic intensity; give the netting set wrong_way=WrongWayRisk(CirProcess(...))"
        )
    start, credit = checks.positive("horizon", as_years("horizon", horizon)), netting_set.counterparty
    checks.between("quantile", quantile, 0.5, 0.9999)
    result, market = engine.calculate(netting_set), engine.process.market
    times, losses = result.profile["time"].to_numpy(), result.profile["cva"].to_numpy()[1:]
    log_survival = read_survival("counterparty's", credit, times)
    # Each bucket's loss for each unit of default probability, which carries the wrong-way risk and the bucket rule.
    defaults, ends = -np.diff(np.exp(log_survival(times))), np.maximum(times, start)
    per_default = np.divide(losses, defaults, out=np.zeros_like(losses), where=defaults > 0)
    shift = log_survival(ends) - intensity.unshifted_log_discount(ends)
    log_a, loading = intensity.coefficients(ends - start)
    sample = intensity.paths([start], engine.sampling.total, engine.sampling.seed, engine.sampling.sequence)
    assert sample.deflator is not None
    states, weights = sample.values[:, 0], sample.deflator[:, 0] / sample.deflator.sum()
    discount = DailyCurve("the discount curve", market.discount_curves[market.base_currency])(start)
    on_survival = np.diff(per_default, prepend=0.0, append=0.0) * np.exp(shift - shift[0] + log_a) / discount
    values = sum((c * np.exp(-b * states) for c, b in zip(on_survival, loading, strict=True)), np.zeros(len(states)))
    mean, level = float(weights @ values), np.quantile(values, quantile, weights=weights, method="inverted_cdf")
    shortfall = np.average(values[values >= level], weights=weights[values >= level])
    return CvaDistribution(start, quantile, mean, float(level - mean), float(shortfall - mean), values, weights)
