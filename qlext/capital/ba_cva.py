"""CVA capital by Basel's basic approach, MAR50.13 to 50.26."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from qlext import checks
from qlext.arrays import Array, Numbers
from qlext.capital import names
from qlext.capital import supervisory as basel
from qlext.capital.add_ons import effective_maturity
from qlext.capital.names import CreditHedge, CreditName, spread_weight
from qlext.capital.sa_ccr import SaCcrResult
from qlext.display import ShownAsTable
from qlext.errors import InputError, blame

Exposure: TypeAlias = SaCcrResult | tuple[float, float | Sequence[tuple[float, float]]]


@dataclass(frozen=True, eq=False)
class BaCvaResult(ShownAsTable):
    """CVA capital by the basic approach, with its steps. Amounts are in the currency of the exposures.

    Attributes
    ----------
    capital : float
        That of the full version if there are hedges, and else `reduced_capital`.
    rwa : float
        The risk-weighted assets, which are 12.5 times `capital`.
    reduced_capital : float
        The capital of the reduced version, which leaves hedges out. It is 0.65 times `k_reduced`.
    k_reduced, k_hedged : float
        Basel's K without and with the hedges, before the discount scalar of 0.65.
    index_hedges : float
        Basel's IH, the weighted and discounted notional of the index hedges.
    netting_sets : DataFrame
        Indexed by `netting_set`. It has the `counterparty`, the `ead`, the `maturity` in years, the supervisory
        `discount` factor and the stand-alone charge `scva`.
    counterparties : DataFrame
        Indexed by `counterparty`. It has the `sector`, `quality` and `risk_weight`; the sum of its sets' `scva`; its
        single-name `hedges` (Basel's SNH) and their `hedge_mismatch` (HMA, a squared amount); and as `marginal_share`
        the rise in `k_reduced` for each unit of `scva`.
    """

    capital: float
    rwa: float
    reduced_capital: float
    k_reduced: float
    k_hedged: float
    index_hedges: float
    netting_sets: pd.DataFrame = field(repr=False)
    counterparties: pd.DataFrame = field(repr=False)


def ba_cva(
    exposures: Mapping[str, Exposure],
    counterparties: Mapping[str, CreditName],
    hedges: Sequence[CreditHedge] = (),
    *,
    internal_model: bool = False,
) -> BaCvaResult:
    """CVA capital by Basel's basic approach: the reduced version, or with hedges the full one.

    Parameters
    ----------
    exposures : dict by the name of a netting set
        Each is the result of `sa_ccr`, or a pair of the exposure at default (EAD) and the effective maturity in years.
        In place of that maturity you may give a list with a pair of notional and maturity for each trade, whose
        weighted average is floored at a year.
    counterparties : dict of CreditName by the name of a netting set
        Netting sets whose counterparties have one name are added up.
    hedges : list of CreditHedge, optional
        Single-name and index CDS, in the currency of the EADs. Without any, the result is the reduced version.
    internal_model : bool, default False
        Whether the EADs are from an internal model, whose maturities are already discounted.

    Returns
    -------
    BaCvaResult
        The capital, with its steps by netting set and by counterparty.

    Notes
    -----
    With RW a counterparty's risk weight and M a netting set's maturity::

        SCVA = RW / 1.4 * sum over its netting sets of EAD * (1 - exp(-0.05 M)) / 0.05
        K_reduced = sqrt((0.5 * sum of SCVA)^2 + 0.75 * sum of SCVA^2)
        capital = 0.65 * (0.25 * K_reduced + 0.75 * K_hedged)

    References
    ----------
    Basel Committee on Banking Supervision, The Basel Framework, paragraphs MAR50.13 to MAR50.26.

    Examples
    --------
    >>> bank = qlext.CreditName("A bank", "financial", "A-")
    >>> round(qlext.ba_cva({"main": (1e6, 2.0)}, {"main": bank}).capital)
    44183
    """
    owners = names.counterparties_of(exposures, counterparties)
    if not isinstance(hedges, list | tuple):
        raise InputError(f"hedges is a {type(hedges).__name__}; give a list of qlext.CreditHedge")
    checks.flag("internal_model", internal_model)
    if len(currencies := {each.currency for each in exposures.values() if isinstance(each, SaCcrResult)}) > 1:
        raise InputError(f"the exposures are in {' and '.join(sorted(currencies))}; give them in one currency")
    sets, by_name = _netting_sets(exposures, owners, internal_model), names.distinct_names(owners)
    parties = pd.DataFrame(
        [(each.sector, each.quality, spread_weight(each)) for each in by_name.values()],
        pd.Index(list(by_name), name="counterparty"),
        ["sector", "quality", "risk_weight"],
    )
    scva = sets.groupby("counterparty")["scva"].sum().reindex(parties.index)
    hedged, mismatch, index_hedges = _hedges(hedges, by_name)
    k_reduced = _aggregated(scva.to_numpy(), 0.0, 0.0)
    k_hedged = _aggregated(scva.to_numpy() - hedged, index_hedges, mismatch.sum())
    capital = basel.DISCOUNT_SCALAR * (basel.REDUCED_SHARE * k_reduced + (1 - basel.REDUCED_SHARE) * k_hedged)
    systematic = basel.SYSTEMATIC_CORRELATION**2
    share = (systematic * scva.sum() + (1 - systematic) * scva) / k_reduced if k_reduced else 1.0
    return BaCvaResult(
        capital=capital,
        rwa=basel.RWA_PER_CAPITAL * capital,
        reduced_capital=basel.DISCOUNT_SCALAR * k_reduced,
        k_reduced=k_reduced,
        k_hedged=k_hedged,
        index_hedges=index_hedges,
        netting_sets=sets,
        counterparties=parties.assign(scva=scva, hedges=hedged, hedge_mismatch=mismatch, marginal_share=share),
    )


def discounted_maturity(maturity: Numbers) -> Numbers:
    """Basel's M x DF."""
    return -np.expm1(-basel.DURATION_RATE * maturity) / basel.DURATION_RATE


def _aggregated(net: Numbers, index_hedges: float, mismatch: float) -> float:
    rho = basel.SYSTEMATIC_CORRELATION
    return math.sqrt((rho * np.sum(net) - index_hedges) ** 2 + (1 - rho**2) * np.sum(np.square(net)) + mismatch)


def _netting_sets(
    exposures: Mapping[str, Exposure], owners: Mapping[str, CreditName], internal_model: bool
) -> pd.DataFrame:
    rows = []
    for name, exposure in exposures.items():
        with blame(f"netting set {name!r}"):
            if internal_model and isinstance(exposure, SaCcrResult):
                raise InputError("its EAD is from SA-CCR, so it must be discounted; leave internal_model off")
            ead, maturity = _ead_and_maturity(exposure)
        discount = 1.0 if internal_model else float(discounted_maturity(maturity)) / maturity
        scva = spread_weight(owners[name]) / basel.ALPHA * maturity * ead * discount
        rows.append((owners[name].name, ead, maturity, discount, scva))
    index = pd.Index(list(exposures), name="netting_set", tupleize_cols=False)
    return pd.DataFrame(rows, index, ["counterparty", "ead", "maturity", "discount", "scva"]).astype({"scva": float})


def _ead_and_maturity(exposure: Exposure) -> tuple[float, float]:
    if isinstance(exposure, SaCcrResult):
        return exposure.ead, exposure.maturity
    if not isinstance(exposure, tuple | list) or len(exposure) != 2:
        raise InputError(f"its exposure is {exposure!r}; give the result of sa_ccr, or a pair of EAD and maturity")
    ead, maturity = checks.non_negative("its EAD", exposure[0]), exposure[1]
    if not isinstance(maturity, Sequence) or isinstance(maturity, str):
        return ead, checks.between("its maturity in years", maturity, 1 / 365, 100)
    if not maturity or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in maturity):
        raise InputError(f"its maturity is {maturity!r}; give years, or a pair of notional and years for each trade")
    sizes = [checks.positive("a notional", size) for size, _ in maturity]
    years = [checks.between("a maturity in years", each, 0, 100) for _, each in maturity]
    return ead, float(effective_maturity(np.array(sizes), np.array(years)))


def _hedges(hedges: Sequence[CreditHedge], by_name: dict[str, CreditName]) -> tuple[Array, Array, float]:
    """By counterparty, Basel's SNH and HMA; and its IH."""
    hedged, mismatch, index_hedges = dict.fromkeys(by_name, 0.0), dict.fromkeys(by_name, 0.0), 0.0
    for number, hedge in enumerate(hedges, 1):
        with blame(f"hedge {number}"):
            if not isinstance(hedge, CreditHedge):
                raise InputError(f"it is a {type(hedge).__name__}, and BA-CVA takes only CDS; give a qlext.CreditHedge")
            if any(name.sector == "index" for name in names.names_of(hedge)):
                raise InputError("BA-CVA weighs an index by its names; give their weights, as {CreditName: weight}")
            weight = sum(share * spread_weight(name) for name, share in names.names_of(hedge).items())
            size = weight * hedge.notional * float(discounted_maturity(names.years_left(hedge)))
            if isinstance(hedge.reference, Mapping):
                index_hedges += basel.INDEX_SCALE * size
                continue
            owner = checks.one_of("its counterparty", hedge.counterparty or hedge.reference.name, by_name)
            correlation = basel.HEDGE_CORRELATIONS[_relation(hedge.relation, hedge.reference, by_name[owner])]
        hedged[owner] += correlation * size
        mismatch[owner] += (1 - correlation**2) * size**2
    return np.array(list(hedged.values())), np.array(list(mismatch.values())), index_hedges


def _relation(given: str | None, reference: CreditName, counterparty: CreditName) -> str:
    if reference.name == counterparty.name and given in (None, "direct"):
        return "direct"
    if given is None and reference.group is not None and reference.group == counterparty.group:
        return "legally_related"
    if given is None or given == "direct":
        raise InputError(
            f"its reference {reference.name!r} is not the counterparty {counterparty.name!r}; "
            "give the relation 'legally_related' or 'same_sector_region'"
        )
    return given
