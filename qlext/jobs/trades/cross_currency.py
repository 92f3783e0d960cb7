"""Cross-currency swaps. `side` and `notional` are those of the leg in the pair's first currency."""

from typing import Any

import QuantLib as ql

from qlext.errors import InputError
from qlext.files.fields import Field
from qlext.instruments.netting_set import Trade
from qlext.jobs.fx_curves import OVERNIGHT_LEG_TENOR, RESET_FIXING_DAYS, cross_currency_tenor
from qlext.jobs.trades.registry import add_columns, trade_type
from qlext.jobs.trades.row import RECEIVED, YES, TradeRow
from qlext.jobs.trades.swaps import STARTS_ON_VALUE_DATE, coupons, leg_trade, periods, with_exchanges
from qlext.market.conventions import quantlib_currency, schedule
from qlext.market.dates import today

add_columns(notional_2=Field("amount", False, aliases="amount 2, counter amount, counter notional"))


@trade_type("xccy_swap", "xccy, ccs, ccirs, cirs, cross currency swap, currency swap", STARTS_ON_VALUE_DATE, True)
def _constant_notional_swap(row: TradeRow) -> list[Trade]:
    codes, life, side = row.pair(), row.life(), row.side(RECEIVED)
    if not row.has("notional_2"):
        raise InputError("notional_2 is empty; give it, or use the type mtm_swap if that notional resets")
    if row.cells.get("notional_2", 0) * row.record.get("notional", 0) < 0:  # an export signs the legs apart
        row.cells["notional_2"] = abs(row.cells["notional_2"])
    notionals = row.amount("notional", codes[0]), row.amount("notional_2", codes[1])
    row.doubt_strike(notionals[1] / notionals[0], *codes, max(life[0], today() + 1), "notional_2 / notional")
    calendar = ql.JointCalendar(*map(row.market.conventions.calendar, codes))
    is_exchanged, legs = row.choice("exchange_notional", YES, "yes"), []
    for code, notional, suffix, sign in zip(codes, notionals, ("", "_2"), (side, -side), strict=True):
        index = row.index(code, suffix) if row.has(f"index{suffix}") else None
        dates = periods(row, calendar, life, index, suffix, "1Y" if index is None else OVERNIGHT_LEG_TENOR)
        flows = coupons(row, code, index, dates, [notional], suffix)
        if is_exchanged:
            flows = with_exchanges(flows, dates[0], [notional] * len(flows))
        legs.append(leg_trade(flows, sign, code))
    return legs


@trade_type("mtm_swap", "mtm xccy swap, mtm ccs, resetting xccy swap, mtm cross currency swap", STARTS_ON_VALUE_DATE)
def _resetting_swap(row: TradeRow) -> Any:
    first, second = row.pair()
    first_index, second_index = row.index(first), row.index(second, "_2")
    calendar, life = ql.JointCalendar(*map(row.market.conventions.calendar, (first, second))), row.life()
    kind = ql.MtMCrossCurrencyBasisSwap
    constant_leg = (
        row.amount("notional", first),
        quantlib_currency(first),
        schedule(calendar, *life, cross_currency_tenor(first_index)),
        first_index,
        row.take("spread", 0.0),
        1.0,
    )
    resetting_leg = (
        1.0,
        quantlib_currency(second),
        schedule(calendar, *life, cross_currency_tenor(second_index)),
        second_index,
        row.take("spread_2", 0.0),
        1.0,
    )
    side = kind.ReceiveFxBaseCurrency if row.side(RECEIVED) > 0 else kind.PayFxBaseCurrency
    swap = kind(side, *constant_leg, *resetting_leg, False, RESET_FIXING_DAYS, calendar)
    # QuantLib's store of exchange rates cannot be restored after use, so the job's travel with the trade.
    swap.fx_fixings = row.market.fixings.fx_rates(first, second)
    return swap
