"""Which trade costs what."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, overload

import pandas as pd

from qlext.engines.xva.engine import CvaEngine, NettingSets, measure_each
from qlext.engines.xva.measures.allocation import Allocation
from qlext.instruments.netting_set import NettingSet


@overload
def cva_by_trade(engine: CvaEngine, netting_set: NettingSet, *, standalone: bool = ...) -> pd.DataFrame: ...
@overload
def cva_by_trade(
    engine: CvaEngine, netting_set: Mapping[str, NettingSet], *, standalone: bool = ...
) -> dict[str, pd.DataFrame]: ...
@overload
def cva_by_trade(
    engine: CvaEngine, netting_set: Sequence[NettingSet], *, standalone: bool = ...
) -> list[pd.DataFrame]: ...
def cva_by_trade(engine: CvaEngine, netting_set: NettingSets, *, standalone: bool = True) -> Any:
    """Each trade's share of its netting set's CVA, and its CVA on its own.

    The allocation is Euler's: a trade's discounted value where the set is exposed. Collateral covers each trade in
    proportion to its value when margin was called. What it adds beyond that, through an independent amount or a
    minimum transfer, is shared by stand-alone CVA, or without `standalone` by the size of the allocations.

    Parameters
    ----------
    engine : CvaEngine
        Its process and settings are used.
    netting_set : NettingSet, or a dict or list of them
        All are valued on the same paths.
    standalone : bool, default True
        Whether to find each trade's CVA as the only trade under the set's agreement. That is a netting set for each
        trade, and takes most of the time.

    Returns
    -------
    pandas.DataFrame, or a dict or list of them
        By trade, in the base currency: `npv`, `standalone` and `allocated`, the last two with an `_error`.
    """
    return measure_each(engine, netting_set, functools.partial(Allocation, standalone=standalone))
