"""Swaps, FRAs, caps and floors."""

import QuantLib as ql

from qlext.errors import InputError
from qlext.instruments.linear import ForwardRateAgreement
from qlext.instruments.netting_set import Trade, TradeLike
from qlext.instruments.priced import Cap, Floor
from qlext.jobs.ore import spellings
from qlext.jobs.ore.deal import Deal, builds
from qlext.jobs.ore.elements import Element
from qlext.jobs.ore.legs import Flows, Leg, as_swap, as_trades, read_coupons, read_leg


def read_legs(data: Element, deal: Deal) -> list[Leg]:
    data.required("LegData")
    return [read_leg(element, deal) for element in data.children("LegData")]


@builds("Swap", "CrossCurrencySwap")
def _swap(data: Element, deal: Deal) -> list[Trade]:
    # Flows that are converted on the day they are paid keep their value, so either settlement will do.
    data.get("Settlement", spellings.is_cash, False)
    return as_trades(read_legs(data, deal))


@builds("ForwardRateAgreement")
def _forward_rate_agreement(data: Element, deal: Deal) -> Trade:
    start, end = data.get("StartDate", spellings.date), data.get("EndDate", spellings.date)
    if end <= start:
        raise InputError(f"its EndDate {end.ISO()} is not after its StartDate {start.ISO()}; check the dates")
    currency, index = deal.currency(data, "Currency"), deal.market.index(data.get("Index", str))
    if index.currency().code() != currency:
        raise InputError(f"its Currency is {currency}, but its index is in {index.currency().code()}; correct one")
    side, notional = data.get("LongShort", spellings.long_short), data.get("Notional", spellings.positive)
    strike = data.get("Strike", spellings.number)
    deal.describe(currency=currency, notional=notional, rate=strike, index=data.get("Index", str))
    if isinstance(index, ql.OvernightIndex):  # it pays at the end
        coupon = ql.OvernightIndexedCoupon(deal.lasts_to(end), notional, start, end, index, 1.0, -strike)
        return Trade(as_swap([Flows([coupon], 1)]), side, currency)
    agreement = ForwardRateAgreement(index, deal.lasts_to(start), end, ql.Position.Long, strike, notional, indexed=True)
    return Trade(agreement, side)


@builds("CapFloor")
def _cap_floor(data: Element, deal: Deal) -> list[TradeLike]:
    """A long collar is long the cap and short the floor."""
    side, leg = data.get("LongShort", spellings.long_short), data.required("LegData")
    leg.skip("Payer")
    terms, coupons = read_coupons(leg, deal)
    for word in ("Initial", "Final", "Amortizing"):
        leg.required("Notionals").optional("Exchanges").only(f"Notional{word}Exchange", spellings.flag, False)
    caps, floors = terms.periods.numbers(data, "Caps", "Cap"), terms.periods.numbers(data, "Floors", "Floor")
    if not coupons.takes_bounds or coupons.caps or coupons.floors or coupons.digitals or not (caps or floors):
        raise InputError("a CapFloor needs Caps or Floors beside a floating leg that has no options or sub-periods")
    deal.describe(rate=(caps or floors)[0], side="buy" if side > 0 else "sell")
    floor_side = -side if caps else side
    parts: list[TradeLike] = []
    if coupons.is_bounded_daily:  # the bounds on each night are worth the difference that they make to the coupons
        bounded = coupons.bounded(caps, floors)
        parts.append(Trade(as_swap([Flows(bounded, 1), Flows(coupons.plain, -1)]), floor_side, terms.currency))
    else:
        parts += [Trade(Cap(coupons.plain, caps), side, terms.currency)] if caps else []
        parts += [Trade(Floor(coupons.plain, floors), floor_side, terms.currency)] if floors else []
    return parts + deal.premiums(data, side)
