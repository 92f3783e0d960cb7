"""A netting set's exposure profile and valuation adjustments."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from qlext.display import ShownAsTable


@dataclass(frozen=True, eq=False)
class CvaResult(ShownAsTable):
    """Amounts are in `currency`, the base currency. Each `_error` is a Monte Carlo standard error.

    `cva`, `dva`, `fca`, `fba` and `mva` are sizes: the adjusted value is npv - cva + dva - fca + fba - mva.
    `bilateral_cva` is CVA less DVA, each counting only defaults that come first. `mva` is the cost of the initial
    margin that we post. `profile` has a row for today and for each exposure date, after that date's flows; its `ene`
    columns are positive, and its `cva` is the part of the CVA that comes from defaults since the row before.
    `paths` is the number that were used.
    """

    currency: str
    npv: float
    cva: float
    cva_error: float
    dva: float
    dva_error: float
    bilateral_cva: float
    bilateral_cva_error: float
    fca: float
    fca_error: float
    fba: float
    fba_error: float
    fva: float
    fva_error: float
    effective_epe: float
    effective_epe_error: float
    peak_pfe: float
    peak_pfe_error: float
    paths: int
    seed: int
    trade_npv: pd.Series = field(repr=False)
    profile: pd.DataFrame = field(repr=False)
    mva: float = 0.0
    mva_error: float = 0.0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"mva": 0.0, "mva_error": 0.0} | state)  # a pickle of release 0.1 has neither

    def figures(self) -> dict[str, float]:
        """The amounts and their errors, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}
