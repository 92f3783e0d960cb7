"""Resolving QuantLib instruments into the frozen parts that the exposure engine values."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from qlext.errors import InputError, blame
from qlext.instruments.netting_set import NettingSet, Trade
from qlext.instruments.positions import NO_RESET, Payments, Position, UserTrade
from qlext.instruments.reading import contracts
from qlext.instruments.reading.coupons import CouponReader, Reset
from qlext.instruments.reading.optionlets import cap_parts, optionlets
from qlext.market.dates import as_date, today
from qlext.market.market import Market, cross_spot, currency_code, split_pair
from qlext.numerics.parallel import progress


class TradeReader:
    """Reads trades against one market, as of today."""

    def __init__(self, market: Market) -> None:
        self.market, self.reader = market, CouponReader()
        self.indexes = self.reader.indexes  # what the positions read so far depend on

    def read_all(self, netting_set: NettingSet) -> dict[str, list[Position]]:
        if not isinstance(netting_set, NettingSet):
            raise InputError(
                f"the netting set is a {type(netting_set).__name__}; give qlext.NettingSet(trades, counterparty)"
            )
        trades = progress(dict(netting_set.trades).items(), "reading trades")
        return {name: self.read(name, trade) for name, trade in trades}

    def read(self, name: str, trade: Any) -> list[Position]:
        with blame(f"trade {name!r}"):
            return list(self._parts(name, trade, 1.0, None))

    def _parts(self, name: str, item: Any, quantity: float, currency: str | None) -> Iterator[Position]:
        if isinstance(item, Trade):
            yield from self._parts(name, item.instrument, quantity * item.quantity, item.currency or currency)
        elif isinstance(item, list | tuple):
            for member in item:
                yield from self._parts(name, member, quantity, currency)
        elif isinstance(item, ql.Instrument) and item.isExpired():
            return
        elif isinstance(item, ql.Swap):
            yield self._swap(item, quantity, currency)
        elif isinstance(item, ql.FxForward):
            yield self._fx_forward(item, quantity)
        elif isinstance(item, ql.Swaption):
            code = self._single_currency([item.underlying().floatingLeg()], currency)
            if option := contracts.swap_option(item, self.reader, code, quantity, ("European", "Bermudan")):
                yield option
        elif isinstance(item, ql.VanillaOption):
            yield from self._fx_option(item, quantity, currency)
        elif isinstance(item, ql.CapFloor):
            yield from cap_parts(item, self.reader, self._single_currency([item.floatingLeg()], currency), quantity)
        elif hasattr(item, "dates") and callable(getattr(item, "value", None)):
            days = np.unique([as_date("one of its dates", date) - today() for date in item.dates]).astype(np.int64)
            if (days > 0).any():
                yield UserTrade(name, item, days[days > 0], quantity)
        else:
            raise InputError(
                f"a {type(item).__name__} is not supported. Give a QuantLib swap, FX forward, FX option, swaption, "
                "cap or floor, or your own type with `dates` and `value(paths, time)`"
            )

    def _currency(self, value: Any) -> tuple[int, str]:
        code = currency_code("its currency", value)
        self.market.spot(code)  # refuses a currency that the market lacks
        return self.market.currencies.index(code), code

    def _single_currency(self, legs: list[Any], given: str | None) -> tuple[int, str]:
        codes = {self.reader.leg_currency(leg) for leg in legs} - {None}
        if len(codes) > 1:
            raise InputError(
                f"its legs are in {' and '.join(sorted(map(str, codes)))}; use ql.ConstNotionalCrossCurrencySwap"
            )
        if given is None and not codes and len(self.market.currencies) > 1:
            raise InputError("it has no index to give its currency; wrap it as qlext.Trade(swap, currency='USD')")
        return self._currency(given or next(iter(codes), self.market.base_currency))

    def _swap(self, swap: Any, quantity: float, currency: str | None) -> Payments:
        legs = [swap.leg(number) for number in range(swap.numberOfLegs())]
        if hasattr(swap, "legCurrency"):
            currencies = [self._currency(swap.legCurrency(number)) for number in range(len(legs))]
        else:
            currencies = [self._single_currency(legs, currency)] * len(legs)
        for number, leg in enumerate(legs):
            scale = -quantity if swap.payer(number) else quantity
            if isinstance(swap, ql.MtMCrossCurrencyBasisSwap) and number == swap.resettingLegIndex():
                self._resetting_leg(
                    leg, currencies[number], currencies[swap.constantLegIndex()], scale, getattr(swap, "fx_fixings", {})
                )
            else:
                self.reader.add_leg(leg, currencies[number], scale)
        return self.reader.take()

    def _resetting_leg(
        self, leg: Any, own: tuple[int, str], constant: tuple[int, str], scale: float, known: dict[int, float]
    ) -> None:
        def notional(flow: Any, reset: Any) -> tuple[float, Reset]:
            fixing = reset.fixingDate() - today()
            if fixing > 0:
                return scale * flow.constantLegNotional(), (constant[0], fixing, reset.valueDate() - today())
            rate = known.get(reset.fixingDate().serialNumber()) or self._past_reset(reset, constant[1], own[1])
            return scale * flow.constantLegNotional() * rate, NO_RESET

        for flow in filter(self.reader.is_due, leg):
            if (coupon := ql.as_fx_reset_coupon(flow)) is not None:
                amount, reset = notional(coupon, coupon.fxReset())
                underlying = coupon.underlying()
                self.reader.add_leg(ql.Leg([underlying]), own, amount / underlying.nominal(), reset)
                continue
            exchange, day = ql.as_fx_reset_notional_exchange(flow), flow.date() - today()
            if exchange.hasPreviousReset():
                self.reader.add_payment(own[0], day, *notional(exchange, exchange.previousReset()))
            if exchange.hasCurrentReset():
                amount, reset = notional(exchange, exchange.currentReset())
                self.reader.add_payment(own[0], day, -amount, reset)

    def _past_reset(self, reset: Any, constant: str, own: str) -> float:
        market = self.market
        spot = ql.makeQuoteHandle(cross_spot(market, constant, own))
        currencies = [getattr(ql, f"{code}Currency")() for code in (constant, own)]
        curves = [market.discount_curves[code] for code in (constant, own)]
        try:
            return ql.DiscountingFxResetPricer(*currencies, *curves, spot, True).fxRate(reset)
        except RuntimeError:
            raise InputError(
                f"the {constant}{own} fixing of {reset.fixingDate().ISO()} is missing; store it with "
                "ql.ExchangeRateManager.instance().add(rate, date, date), or in a job's fixings file"
            ) from None

    def _fx_forward(self, forward: Any, quantity: float) -> Payments:
        received = -quantity if forward.paySourceCurrency() else quantity
        day = forward.maturityDate() - today()
        source, target = self._currency(forward.sourceCurrency()), self._currency(forward.targetCurrency())
        if day > 0:
            self.reader.add_payment(source[0], day, received * forward.sourceNominal())
            self.reader.add_payment(target[0], day, -received * forward.targetNominal())
        return self.reader.take()

    def _fx_option(self, option: Any, quantity: float, pair: str | None) -> Iterator[Position]:
        payoff = contracts.european_payoff(option)
        if not payoff.is_vanilla:
            raise InputError("a digital payoff is not supported in exposure; replicate it with a call spread")
        foreign, domestic = (self._currency(code)[0] for code in option_pair(self.market, pair))
        if payoff.days > 0:
            legs = Payments.fixed((foreign, payoff.days, payoff.asset), (domestic, payoff.days, payoff.cash))
            yield from optionlets(legs[:1], legs[1:], np.array([payoff.days]), quantity)


def option_pair(market: Market, pair: str | None) -> tuple[str, str]:
    if pair is not None:
        return split_pair("the pair of the FX option", pair)
    if len(market.currencies) != 2:
        raise InputError(
            f"the FX option's pair is not given, and the market has {', '.join(market.currencies)}; name it, "
            "as in qlext.Trade(option, 1e6, 'EURUSD') or AnalyticFxOptionEngine(process, 'EURUSD')"
        )
    return market.currencies[1], market.currencies[0]
