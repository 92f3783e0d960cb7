"""A job's netting sets and their parties."""

from dataclasses import dataclass
from typing import Any

from qlext.instruments.netting_set import Collateral, Funding, NettingSet, WrongWayRisk
from qlext.jobs.market import JobMarket
from qlext.jobs.model import cir_process
from qlext.jobs.settings import require
from qlext.market.credit import Credit


@dataclass(frozen=True)
class Party:
    """A counterparty or ourselves. `source` says in a few words where the default curve came from."""

    name: str
    source: str
    is_proxy: bool
    recovery: float


def party(name: str, entry: dict[str, Any], credit: Credit) -> Party:
    source = "CDS spreads" if "name" in entry else f"flat hazard rate of {entry['hazard']:.2%}"
    return Party(entry.get("name", name), source, False, credit.recovery)


def netting_set(name: str, trades: dict[str, Any], own: Any, quotes: JobMarket) -> NettingSet:
    terms = quotes.settings["netting_sets"][name]
    with quotes.settings.blame(f"netting_sets.{name}"):
        require(terms, "counterparty")
        extras: dict[str, Any] = {}
        if "collateral" in terms:
            extras["collateral"] = Collateral(**terms["collateral"])
        if "funding" in terms:
            require(terms["funding"], "borrowing_spread")
            extras["funding"] = Funding(**terms["funding"])
        if risk := terms.get("wrong_way"):
            extras["wrong_way"] = WrongWayRisk(
                **(risk | {"intensity": cir_process(risk["intensity"]) if "intensity" in risk else None})
            )
        return NettingSet(trades, quotes.credit(terms["counterparty"]), own, **extras)
