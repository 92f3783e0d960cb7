"""Swaptions, caps and floors."""

from typing import Any

import QuantLib as ql

from qlext.instruments.netting_set import Trade
from qlext.jobs.trades.registry import trade_type
from qlext.jobs.trades.row import BOUGHT, TradeRow
from qlext.jobs.trades.swaps import floating_leg, periods, vanilla_swap
from qlext.market.conventions import swap_spot_days

STRIKE_IS_RATE = {"strike": "rate", "value_date": "start"}
_SETTLEMENTS = {"physical": (), "cash": (ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice)}


def _swaption(row: TradeRow, styles: dict[str, bool]) -> Trade:
    """`styles` says which are Bermudan. The first is the default."""
    swap = vanilla_swap(row, row.choice("option", {"receiver": 1, "payer": -1}))
    index = swap.overnightIndex() if isinstance(swap, ql.OvernightIndexedSwap) else swap.iborIndex()
    starts = [ql.as_coupon(flow).accrualStartDate() for flow in swap.fixedLeg()]
    dates = [index.fixingCalendar().advance(start, -swap_spot_days(index), ql.Days) for start in starts]
    first = row.date("expiry") if row.has("expiry") else dates[0]
    if row.choice("style", styles, next(iter(styles))):
        dates = [first, *(date for date in dates[1:] if date > first)]
        exercise, last = ql.BermudanExercise(dates), dates[-1]
    else:
        exercise, last = ql.EuropeanExercise(first), first
    if last <= ql.Settings.instance().evaluationDate < row.last_date:
        row.doubt("it has expired, so it is worth nothing; if it was exercised, book the swap")
    return Trade(ql.Swaption(swap, exercise, *row.choice("settlement", _SETTLEMENTS, "physical")), row.side(BOUGHT))


@trade_type("swaption", "european swaption, swap option", STRIKE_IS_RATE)
def _european_swaption(row: TradeRow) -> Trade:
    return _swaption(row, {"european": False, "bermudan": True})


@trade_type("bermudan_swaption", "bermudan", STRIKE_IS_RATE)
def _bermudan_swaption(row: TradeRow) -> Trade:
    return _swaption(row, {"bermudan": True})


def _strip(row: TradeRow, kind: Any) -> Trade:
    currency = row.currency()
    index = row.index(currency)
    dates = periods(row, index.fixingCalendar(), row.life(), index)
    leg = floating_leg(row, index, dates, [row.amount("notional", currency)], row.day_counter())
    return Trade(kind(leg, [row.rate(currency)]), row.side(BOUGHT))


@trade_type("cap", "ir cap, interest rate cap", STRIKE_IS_RATE)
def _cap(row: TradeRow) -> Trade:
    return _strip(row, ql.Cap)


@trade_type("floor", "ir floor, interest rate floor", STRIKE_IS_RATE)
def _floor(row: TradeRow) -> Trade:
    return _strip(row, ql.Floor)
