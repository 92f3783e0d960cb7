"""ORE's netting sets and their collateral agreements."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import QuantLib as ql

from qlext.errors import InputError
from qlext.files.problems import Place, Problems
from qlext.instruments.netting_set import Collateral
from qlext.jobs.ore import spellings
from qlext.jobs.ore.elements import Element, read_elements
from qlext.market.dates import period_years
from qlext.market.market import Market

_WAYS = spellings.one_of("Bilateral", "CallOnly", "PostOnly")
_DETAILS = ("AgreementType", "CallType", "InitialMarginType", "LegalEntityId")


class Agreement(NamedTuple):
    place: Place
    counterparty: str | None  # only older files name it here
    collateral: dict[str, Any] | None  # the arguments of `Collateral`
    doubts: list[str]  # to be said if the netting set has trades


def netting_set_name(element: Element) -> str | None:
    """Sets that differ only in their `NettingSetDetails` are apart, as in ORE."""
    if (details := element.child("NettingSetDetails")) is None:
        return element.get("NettingSetId", str, None)
    return " / ".join(filter(None, (details.get(name, str, None) for name in ("NettingSetId", *_DETAILS))))


def read_agreements(
    path: str | os.PathLike[str], market: Market, problems: Problems, encoding: str | None = None
) -> dict[str, Agreement]:
    agreements: dict[str, Agreement] = {}
    for number, element in enumerate(read_elements(path, "NettingSetDefinitions", encoding), 1):
        name = netting_set_name(element)
        place = Place(str(path), None, f"netting set {name!r}" if name else f"element {number}")
        with problems.at(place):
            if element.tag != "NettingSet" or not name:
                raise InputError("give a NettingSet with a NettingSetId")
            if name in agreements:
                raise InputError("it is defined twice; keep one")
            agreements[name] = Agreement(place, element.get("CounterParty", str, None), None, [])
            if element.get("ActiveCSAFlag", spellings.flag, False):
                collateral = _collateral(element.required("CSADetails"), market, agreements[name].doubts.append)
                Collateral(**collateral)
                agreements[name] = agreements[name]._replace(collateral=collateral)
            elif not element.has("ActiveCSAFlag") and element.has("CSADetails"):
                agreements[name].doubts.append("it has no ActiveCSAFlag, so its CSADetails are not used")
            element.skip(*([] if agreements[name].collateral else ["CSADetails"]), "RiskWeight")
            element.check_all_read()
    return agreements


def undefined(name: str) -> str:
    return f"it lacks the netting set {name!r}, which therefore has no collateral"


def _collateral(csa: Element, market: Market, doubt: Callable[[str], None]) -> dict[str, Any]:
    currency = csa.get("CSACurrency", spellings.currency, market.base_currency)
    spot, ways = market.spot(currency), csa.get("Bilateral", _WAYS, "Bilateral")
    theirs, ours = (spot * csa.get(f"Threshold{word}", spellings.threshold, 0.0) for word in ("Receive", "Pay"))
    independent = csa.optional("IndependentAmount")
    independent.only("IndependentAmountType", str.upper, "FIXED")
    amounts = _thresholds(
        math.inf if ways == "PostOnly" else theirs,
        math.inf if ways == "CallOnly" else ours,
        spot * independent.get("IndependentAmountHeld", spellings.number, 0.0),
        doubt,
    )
    # Of two values, that for our calls decides the CVA.
    chosen = 1 if ways == "PostOnly" else 0
    minimums = [csa.get(f"MinimumTransferAmount{word}", spellings.non_negative, 0.0) for word in ("Receive", "Pay")]
    frequency = csa.optional("MarginingFrequency")
    intervals = [frequency.get(f"{word}Frequency", _calendar_days, 1) for word in ("Call", "Post")]
    if ways == "Bilateral" and minimums[0] != minimums[1]:
        doubt("one minimum transfer holds both ways: MinimumTransferAmountReceive, and not MinimumTransferAmountPay")
    if ways == "Bilateral" and intervals[0] != intervals[1]:
        doubt("margin is called as often both ways: at the CallFrequency, and not the PostFrequency")
    _doubt_the_rest(csa, currency, market.base_currency, doubt)
    return amounts | {
        "minimum_transfer": spot * minimums[chosen],
        "call_interval_days": max(intervals[chosen], 1),
        "margin_period_days": csa.get("MarginPeriodOfRisk", _calendar_days, 0),
    }


def _thresholds(theirs: float, ours: float, held: float, doubt: Callable[[str], None]) -> dict[str, float]:
    """ORE adds the independent amount to the value before it applies a threshold, so it moves both thresholds.

    What is left of it beyond a threshold is an independent amount in our sense, held whatever the value.
    """
    moved = min(max(held, -ours), theirs)
    if held != moved and theirs + ours > 0:
        doubt(
            f"{abs(held - moved):,.0f} of its IndependentAmountHeld exceeds the threshold and stays in place whatever "
            "the value, where ORE returns it as the value changes sides"
        )
    return {"threshold": theirs - moved, "own_threshold": ours + moved, "independent_amount": held - moved}


def _doubt_the_rest(csa: Element, currency: str, base: str, doubt: Callable[[str], None]) -> None:
    eligible = csa.optional("EligibleCollaterals").values("Currencies", "Currency", spellings.currency)
    if others := sorted({currency, *eligible} - {base}):
        doubt(f"its collateral is taken as {base} cash, without the FX risk of {' and '.join(others)}")
    spreads = [csa.get(f"CollateralCompoundingSpread{word}", spellings.number, 0.0) for word in ("Receive", "Pay")]
    if any(spreads):
        doubt("interest on collateral is not modelled, so its CollateralCompoundingSpread is not used")
    if csa.get("ApplyInitialMargin", spellings.flag, False):
        doubt("ApplyInitialMargin is not used: the exposure is that without initial margin")
    # These name the rate of that interest, and say how ORE finds today's margin.
    csa.skip("Index", "InitialMarginType", "CalculateIMAmount", "CalculateVMAmount", "NonExemptIMRegulations")


def _calendar_days(text: str) -> int:
    period: ql.Period = spellings.period(text)
    return round(365 * period_years(period))
