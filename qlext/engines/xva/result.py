"""A netting set's exposure profile and valuation adjustments."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from qlext.display import ShownAsTable


@dataclass(frozen=True, eq=False)
class CvaResult(ShownAsTable):
    """A netting set's exposure profile and valuation adjustments, as `CvaEngine` gives them.

    Amounts are in the base currency, and values are ours. Each name that ends in `_error` is the Monte Carlo standard
    error of the figure before it. The adjusted value of the netting set is ``npv - cva + dva - fva - mva``.

    Attributes
    ----------
    currency : str
        The base currency.
    npv : float
        Today's value of the trades, without any adjustment.
    cva, cva_error : float
        The expected discounted loss from the counterparty's default, as a positive amount.
    dva, dva_error : float
        The counterparty's expected discounted loss from our default. It is zero without our `own` credit.
    bilateral_cva, bilateral_cva_error : float
        CVA less DVA, each counting only the defaults that come first.
    fca, fca_error : float
        The cost of borrowing against the positive exposure while both parties survive. It is zero without `funding`.
    fba, fba_error : float
        The benefit of lending against the negative exposure, in the same way.
    fva, fva_error : float
        `fca` less `fba`.
    mva, mva_error : float
        The cost of funding the initial margin that we post.
    effective_epe, effective_epe_error : float
        The running maximum of the EPE, averaged over the first year, or up to the last flow if that is sooner.
    peak_pfe, peak_pfe_error : float
        The largest PFE at the engine's first quantile. It can lie between two rows of the profile.
    paths : int
        The number of paths that were used.
    seed : int
        The seed of the random numbers.
    trade_npv : pandas.Series
        Today's value of each trade, by its name.
    profile : pandas.DataFrame
        Indexed by `date`, with a row for today and for each date of the grid, after that date's flows.

        - `time` is in years from today, and `survival` is the counterparty's survival probability.
        - `cva` is the part of the CVA that comes from defaults since the row before.
        - `epe` and `ene` are the expected positive and negative exposure after collateral, both as positive amounts.
        - `discounted_epe` and `discounted_ene` are the same in today's money.
        - `discounted_value` is today's value of the flows that remain, before collateral.
        - `margin_held`, `margin_posted` and `discounted_margin_posted` are the expected initial margin, if there is
          any in the agreement.
        - `pfe_95` is the 95% quantile of the exposure, undiscounted and floored at zero. Each of the engine's
          quantiles has such a column.

        Each column from `epe` on is followed by its `_error`.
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

    def _shown(self) -> Mapping[str, object]:
        others = {"paths": self.paths, "seed": self.seed, "profile": self.profile, "trade_npv": self.trade_npv}
        names = ("npv", "cva", "dva", "bilateral_cva", "fca", "fba", "fva", "mva", "effective_epe", "peak_pfe")
        return {"currency": self.currency} | dict.fromkeys(names) | self.figures() | others

    def figures(self) -> dict[str, float]:
        """Give the single amounts and their errors, without the tables.

        Returns
        -------
        dict of str to float
            `npv`, each adjustment, `effective_epe` and `peak_pfe`, and the errors, by the names of the attributes.
        """
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}
