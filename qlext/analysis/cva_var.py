"""The distribution of CVA at a horizon, as the counterparty's spread moves."""

import warnings
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import QuantLib as ql

from qlext import checks
from qlext.arrays import Array
from qlext.display import ShownAsTable
from qlext.engines.xva.default import read_survival
from qlext.engines.xva.engine import CvaEngine
from qlext.engines.xva.result import CvaResult
from qlext.errors import InputError, QlextWarning
from qlext.instruments.netting_set import NettingSet
from qlext.market.dates import as_years
from qlext.market.handles import DailyCurve
from qlext.processes.cir import CirProcess

Horizon: TypeAlias = str | float | ql.Period | ql.Date
_MOST = 0.5


@dataclass(frozen=True, eq=False)
class CvaDistribution(ShownAsTable):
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


def cva_var(
    engine: CvaEngine, netting_set: NettingSet, horizon: Horizon = "1Y", quantile: float = 0.99
) -> CvaDistribution:
    """Move the intensity of `netting_set.wrong_way` to the horizon, and revalue the credit curve on each path.

    The expected exposure on each date stays at today's profile, so this is spread risk alone. Exposure before the
    horizon has run off by then, and a warning says so if that is most of the CVA.

    Parameters
    ----------
    engine : CvaEngine
        Its process and settings are used.
    netting_set : NettingSet
        Its `wrong_way` must have an intensity.
    horizon : tenor, date or years, default "1Y"
        When the CVA is valued again.
    quantile : float, default 0.99
        Of the CVA at the horizon, as a decimal.
    """
    _checked(netting_set, horizon, quantile)  # before the paths
    return distribution_of(engine.calculate(netting_set), engine, netting_set, horizon, quantile)


def _checked(netting_set: NettingSet, horizon: Horizon, quantile: float) -> tuple[CirProcess, float]:
    """The intensity, and the horizon in years."""
    intensity = netting_set.wrong_way and netting_set.wrong_way.intensity
    if not intensity:
        raise InputError(
            "CVA VaR needs a stochastic intensity; give the netting set wrong_way=WrongWayRisk(CirProcess(...))"
        )
    checks.between("quantile", quantile, 0.5, 0.9999)
    return intensity, checks.positive("horizon", as_years("horizon", horizon))


def distribution_of(
    result: CvaResult, engine: CvaEngine, netting_set: NettingSet, horizon: Horizon = "1Y", quantile: float = 0.99
) -> CvaDistribution:
    """`cva_var`, given the netting set's `result`."""
    intensity, start = _checked(netting_set, horizon, quantile)
    credit, market = netting_set.counterparty, engine.process.market
    _warn_if_run_off(result, start)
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


def _warn_if_run_off(result: CvaResult, horizon: float) -> None:
    gone = np.interp(horizon, result.profile["time"], result.profile["cva"].cumsum())
    if gone > _MOST * result.cva > 0:
        warnings.warn(
            f"{gone / result.cva:.0%} of the CVA has run off by the horizon of {horizon:.3g} years, and CVA VaR "
            "leaves its spread risk out; give a shorter horizon, such as '14D'",
            QlextWarning,
            stacklevel=2,
        )
