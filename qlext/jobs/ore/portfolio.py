"""ORE's files as netting sets, from Python."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from qlext import checks
from qlext.errors import InputError
from qlext.files.problems import Place, Problems
from qlext.instruments.netting_set import Collateral, NettingSet
from qlext.jobs.ore.conventions import OreConventions
from qlext.jobs.ore.fixings import FixingsByIndex, read_fixings
from qlext.jobs.ore.market import OreMarket, Projection, index_name
from qlext.jobs.ore.netting import Agreement, read_agreements, undefined
from qlext.jobs.ore.trades import OreTrade, read_trades
from qlext.market.credit import Credit
from qlext.market.handles import CurveLike, as_curve
from qlext.market.indexes import OVERNIGHT, IndexName
from qlext.market.market import Market


def read_ore_portfolio(
    portfolio: str | os.PathLike[str],
    market: Market,
    counterparties: Credit | Mapping[str, Credit],
    own: Credit | None = None,
    *,
    netting: str | os.PathLike[str] | None = None,
    fixings: str | os.PathLike[str] | None = None,
    conventions: str | os.PathLike[str] | None = None,
    projection_curves: Mapping[str, CurveLike] | None = None,
    exclude: Collection[str] = (),
) -> dict[str, NettingSet]:
    """The netting sets of a portfolio of the Open Source Risk Engine (ORE), as of the evaluation date.

    Parameters
    ----------
    portfolio
        The path of ORE's portfolio.xml.
    market
        Our market. It discounts the trades, and converts the amounts of collateral agreements.
    counterparties
        The credit of each `CounterParty` by its name, or one credit for all.
    own
        Our own credit, for DVA.
    netting, fixings, conventions
        The paths of ORE's netting.xml, fixings.txt and conventions.xml. Without the first, no netting set has
        collateral. The last defines further indexes, the swaps behind CMS rates, and the spot days of currency pairs.
    projection_curves
        By ORE's name of an index ("EUR-EURIBOR-6M"), or by currency for all its other indexes. A number is a flat
        continuous rate. An index without one is projected on its discount curve, with a warning for a term rate.
    exclude
        The ids of trades to leave out.

    Returns
    -------
    dict
        The netting sets that have trades, by `NettingSetId`.

    Raises
    ------
    InputError
        With every trade that cannot be taken, and its reason.
    """
    if not isinstance(market, Market):
        raise InputError(f"market is {market!r}; give a qlext.Market")
    if isinstance(exclude, str):
        raise InputError(f"exclude is {exclude!r}; give a list of ids")
    problems, place = Problems(), Place(str(portfolio))
    past: FixingsByIndex = {}
    agreements: dict[str, Agreement] = {}
    if fixings is not None:
        with problems.at(Place(str(fixings))):
            read_fixings(fixings, past, problems)
    if netting is not None:
        with problems.at(Place(str(netting))):
            agreements = read_agreements(netting, market, problems)
    curves = ProjectionCurves(market, projection_curves or {}, problems)
    trades: list[OreTrade] = []
    with problems.at(place):
        read = read_trades(portfolio, OreMarket(market, curves, past, OreConventions(conventions)), exclude)
        read.report(problems)
        trades = read.trades
    sets = {}
    for name, members in _by_netting_set(trades).items():
        with problems.at(place._replace(subject=f"netting set {name!r}")):
            agreement = agreements.get(name)
            if agreement is None and netting is not None and members[0].netting_set and not problems.error_count:
                problems.doubt(Place(str(netting)), undefined(name))
            for doubt in agreement.doubts if agreement else ():
                problems.doubt(agreements[name].place, doubt)
            sets[name] = NettingSet(
                {trade.id: trade.instrument for trade in members},
                _credit(_counterparty(members, agreement), counterparties),
                own,
                collateral=Collateral(**agreement.collateral) if agreement and agreement.collateral else None,
            )
    problems.report()
    return sets


class ProjectionCurves:
    def __init__(self, market: Market, curves: Mapping[str, CurveLike], problems: Problems) -> None:
        self._market, self._problems = market, problems
        self._curves: dict[IndexName | str, Any] = {}
        for key, curve in curves.items():
            name = checks.one_of("a key of projection_curves", key, market.currencies) if "-" not in key else None
            self._curves[name or index_name(key)] = as_curve(f"the projection curve of {key}", curve)

    def __call__(self, text: str, name: IndexName) -> Projection:
        self._market.spot(name.currency)  # refuses a currency that the market lacks
        if (curve := self._curves.get(name, self._curves.get(name.currency))) is not None:
            return Projection(curve)
        if name.tenor != OVERNIGHT:
            message = f"it has no curve for {text}, so that is projected on the {name.currency} discount curve"
            self._problems.doubt(Place("projection_curves"), message)
        return Projection(self._market.discount_curves[name.currency])


def _by_netting_set(trades: list[OreTrade]) -> dict[str, list[OreTrade]]:
    sets: dict[str, list[OreTrade]] = {}
    for trade in trades:
        sets.setdefault(trade.set_name, []).append(trade)
    return sets


def _counterparty(members: list[OreTrade], agreement: Agreement | None) -> str:
    name = (agreement and agreement.counterparty) or members[0].counterparty
    if other := next((trade for trade in members if trade.counterparty != name), None):
        raise InputError(
            f"it is with {name!r}, but its trade {other.id!r} is with {other.counterparty!r}; "
            "correct one of them, since trades with different counterparties do not net"
        )
    return name


def _credit(name: str, counterparties: Credit | Mapping[str, Credit]) -> Credit:
    if not isinstance(counterparties, Mapping):
        return counterparties
    if name not in counterparties:
        raise InputError(f"counterparties lacks {name!r}; add its credit{checks.suggestion(name, counterparties)}")
    return counterparties[name]
