"""CVA sensitivities on common random numbers."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, overload

import pandas as pd

from qlext.engines.xva.engine import CvaEngine, NettingSets, measure_each
from qlext.engines.xva.measures.sensitivities import TENORS, Sensitivities
from qlext.instruments.netting_set import NettingSet

Tenors = Sequence[str]


@overload
def cva_sensitivities(
    engine: CvaEngine, netting_set: NettingSet, *, pillars: Tenors = ..., cds_tenors: Tenors = ...
) -> pd.DataFrame: ...
@overload
def cva_sensitivities(
    engine: CvaEngine, netting_set: Mapping[str, NettingSet], *, pillars: Tenors = ..., cds_tenors: Tenors = ...
) -> dict[str, pd.DataFrame]: ...
@overload
def cva_sensitivities(
    engine: CvaEngine, netting_set: Sequence[NettingSet], *, pillars: Tenors = ..., cds_tenors: Tenors = ...
) -> list[pd.DataFrame]: ...
def cva_sensitivities(
    engine: CvaEngine, netting_set: NettingSets, *, pillars: Tenors = TENORS, cds_tenors: Tenors = TENORS
) -> Any:
    """How the CVA moves with the market. Models are not recalibrated.

    The risks are "cds_spread": 1 bp of the par spread at one tenor; "zero_rate": 1 bp at one pillar of a currency's
    discount curve, with its projection curves; "fx_spot": 1% of a currency's price in the base currency; and
    "rate_volatility" and "fx_volatility": 1% of the model's own volatility, so that 10% becomes 10.1%.
    Heston-CIR-CIR adds "variance_x0", "variance_speed", "variance_level" and "variance_volatility": 1% of each; and
    "variance_correlation": 0.01 more.

    Parameters
    ----------
    engine : CvaEngine
        Its process and settings are used.
    netting_set : NettingSet, or a dict or list of them
        All are valued on the same paths.
    pillars, cds_tenors : sequence of str, default "1Y" to "30Y"
        The tenors of the zero rates and of the CDS spreads. Those beyond the first that covers the trades are left out.

    Returns
    -------
    pandas.DataFrame, or a dict or list of them
        By risk, name and tenor: the `change` in CVA for a rise of `bump`, in the base currency, and its `error`.
    """
    return measure_each(engine, netting_set, functools.partial(Sensitivities, pillars=pillars, cds_tenors=cds_tenors))
