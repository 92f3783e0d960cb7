"""Trades without optionality that QuantLib lacks, or whose terms it hides."""

from collections.abc import Mapping, Sequence
from typing import Any

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.instruments.reading.cpp_types import flows_of
from qlext.market.dates import DateLike, as_date
from qlext.market.market import currency_code, split_pair


class Payment:
    """A premium, a fee or any other known amount. Put it in a list with the trade that it belongs to.

    Parameters
    ----------
    amount
        In units of `currency`; positive if we receive it.
    currency
        A code such as "EUR", or QuantLib's currency.
    date
        The day of payment.
    """

    def __init__(self, amount: float, currency: str | ql.Currency, date: DateLike) -> None:
        self.amount = checks.finite("amount", amount)
        self.currency = currency_code("currency", currency)
        self.date = as_date("date", date)


class MandatoryBreak:
    """A trade that must be settled at its market value on a date. Today's value stays, and the exposure ends there.

    Parameters
    ----------
    trade
        Any trade that a netting set takes.
    date
        The day of the break.
    """

    def __init__(self, trade: object, date: DateLike) -> None:
        self.trade, self.date = trade, as_date("date", date)


class ForwardRateAgreement(ql.ForwardRateAgreement):
    """A `ql.ForwardRateAgreement` that keeps its terms, which QuantLib's does not give back.

    It takes the arguments of either of QuantLib's constructors, in order or by name.

    Parameters
    ----------
    index
        The Ibor index, with its projection curve.
    valueDate
        The start of the period, on which the FRA pays.
    maturityDate
        The end of the period. It may be left out, and is then that of the index.
    type
        `ql.Position.Long` receives the index and pays the strike.
    strikeForwardRate
        A simple rate, as a decimal.
    notionalAmount
        In the index's currency.
    discountCurve
        A handle for `NPV()`; the default is the index's curve. qlext's engines discount on their own curve.
    indexed
        Whether the rate is the index's own fixing, or the rate of the FRA's period on the index's curve.
        As in QuantLib, the default is the first without a `maturityDate` and the second with one.
    """

    def __init__(
        self, index: ql.IborIndex, valueDate: DateLike, *terms: Any, indexed: bool | None = None, **named: Any
    ):
        if not isinstance(index, ql.IborIndex):
            raise InputError(f"index is {index!r}; give a ql.IborIndex")
        if terms and not isinstance(terms[0], int):
            named["maturityDate"], terms = terms[0], terms[1:]
        self.index, self.value_date = index, as_date("valueDate", valueDate)
        maturity = named.pop("maturityDate", None)
        self.indexed = maturity is None if indexed is None else indexed
        end = index.maturityDate(self.value_date) if maturity is None else as_date("maturityDate", maturity)
        self.maturity_date = index.fixingCalendar().adjust(end, index.businessDayConvention())
        if self.maturity_date <= self.value_date:
            raise InputError(f"maturityDate is {end.ISO()}; give a date after the valueDate {self.value_date.ISO()}")
        self._keep(*terms, **named)
        dates = (self.value_date,) if self.indexed and maturity is None else (self.value_date, end)
        super().__init__(index, *dates, self.position, self.strike, self.notional, self._discount_curve)

    def _keep(self, type: int, strikeForwardRate: float, notionalAmount: float, discountCurve: Any = None) -> None:
        self.position = checks.one_of("type", type, (ql.Position.Long, ql.Position.Short))
        self.strike = checks.finite("strikeForwardRate", strikeForwardRate)
        self.notional = checks.positive("notionalAmount", notionalAmount)
        self._discount_curve = ql.YieldTermStructureHandle() if discountCurve is None else discountCurve

    # QuantLib's class cannot take the index's fixing for a period of another length, so these three do.

    def forwardRate(self) -> ql.InterestRate:
        if not self.indexed:
            return super().forwardRate()
        return ql.InterestRate(self.index.fixing(self.fixingDate()), self.index.dayCounter(), ql.Simple, ql.Once)

    def amount(self) -> float:
        rate, accrual = (
            self.forwardRate().rate(),
            self.index.dayCounter().yearFraction(self.value_date, self.maturity_date),
        )
        sign = 1.0 if self.position == ql.Position.Long else -1.0
        return sign * self.notional * (rate - self.strike) * accrual / (1 + rate * accrual)

    def NPV(self) -> float:
        curve = self._discount_curve or self.index.forwardingTermStructure()
        return 0.0 if self.isExpired() else self.amount() * curve.discount(self.value_date)


class NonDeliverableForward:
    """An FX forward that fixes on one day and pays the difference on another, in one currency.

    Parameters
    ----------
    pair
        Such as "USDINR": rupees per dollar.
    notional
        Units of the pair's first currency that we buy; negative if we sell.
    strike
        Units of the second currency for one of the first.
    fixing_date, payment_date
        The days on which the rate is observed and the difference is paid.
    settlement_currency
        Either currency of the pair.
    value_date
        The day of exchange for which the fixing is quoted. The default is `payment_date`.
    fixing
        The rate that was observed, in the units of `strike`. Without it, `ql.ExchangeRateManager` is asked.
    """

    def __init__(
        self,
        pair: str,
        notional: float,
        strike: float,
        fixing_date: DateLike,
        payment_date: DateLike,
        settlement_currency: str | ql.Currency,
        *,
        value_date: DateLike | None = None,
        fixing: float | None = None,
    ) -> None:
        settled = currency_code("settlement_currency", settlement_currency)
        self.pair, self.settlement_currency = (
            pair,
            checks.one_of("settlement_currency", settled, split_pair("pair", pair)),
        )
        self.notional, self.strike = checks.finite("notional", notional), checks.positive("strike", strike)
        self.fixing_date = as_date("fixing_date", fixing_date)
        self.payment_date = not_before("payment_date", payment_date, "fixing_date", self.fixing_date)
        self.value_date = not_before("value_date", value_date or payment_date, "fixing_date", self.fixing_date)
        self.fixing = None if fixing is None else checks.positive("fixing", fixing)


class FxResetLeg:
    """A leg that we receive, whose notional is reset for each coupon to the value of an amount of another currency.

    Each notional is paid on its coupon's accrual start and received on its accrual end.

    Parameters
    ----------
    leg
        Fixed, Ibor or overnight coupons in `currency`. Their own nominals are replaced, and must not be zero.
    currency, reset_currency
        The codes of the leg's currency, and of the one whose amount is constant.
    reset_notional
        That amount, in `reset_currency`.
    fixing_dates
        For each coupon, the day on which the exchange rate is observed.
    value_dates
        For each coupon, the day of exchange for which that rate is quoted. The default is its accrual start.
    first_notional
        The first coupon's notional in `currency`, if it was agreed rather than observed.
    initial_exchange, final_exchange, interim_exchanges
        Whether the first notional is paid, the last one received, and those between exchanged.
    fixings
        Past rates by date, as units of `currency` for one of `reset_currency`. Without one,
        `ql.ExchangeRateManager` is asked.
    """

    def __init__(
        self,
        leg: Sequence[ql.CashFlow],
        currency: str | ql.Currency,
        reset_currency: str | ql.Currency,
        reset_notional: float,
        fixing_dates: Sequence[DateLike],
        *,
        value_dates: Sequence[DateLike] | None = None,
        first_notional: float | None = None,
        initial_exchange: bool = True,
        final_exchange: bool = True,
        interim_exchanges: bool = True,
        fixings: Mapping[DateLike, float] | None = None,
    ) -> None:
        self.leg = checked_leg(leg)
        coupons = [ql.as_coupon(flow) for flow in self.leg]
        if not all(coupon is not None and coupon.nominal() for coupon in coupons):
            raise InputError("leg holds a flow without a nominal; give coupons alone, since the exchanges are added")
        self.currency = currency_code("currency", currency)
        self.reset_currency = currency_code("reset_currency", reset_currency)
        if self.currency == self.reset_currency:
            raise InputError(f"currency and reset_currency are both {self.currency}; give two currencies")
        self.reset_notional = checks.finite("reset_notional", reset_notional)
        self.first_notional = None if first_notional is None else checks.finite("first_notional", first_notional)
        starts = [coupon.accrualStartDate() for coupon in coupons]
        self.fixing_dates = _one_for_each("fixing_dates", fixing_dates, len(coupons))
        self.value_dates = starts if value_dates is None else _one_for_each("value_dates", value_dates, len(coupons))
        for fixing, value, start in zip(self.fixing_dates, self.value_dates, starts, strict=True):
            not_before("a value date", value, "its fixing date", fixing)
            not_before("an accrual start", start, "its fixing date", fixing)
        self.initial_exchange, self.final_exchange = initial_exchange, final_exchange
        self.interim_exchanges = interim_exchanges
        self.fixings = [
            (as_date("a key of fixings", date), checks.positive(f"the fixing of {date}", rate))
            for date, rate in (fixings or {}).items()
        ]


def checked_leg(leg: Any) -> list[Any]:
    if not isinstance(leg, Sequence | ql.Leg) or not len(leg) or not all(isinstance(flow, ql.CashFlow) for flow in leg):
        raise InputError(f"leg is a {type(leg).__name__}; give one or more QuantLib coupons, as ql.IborLeg does")
    return flows_of(ql.Swap([leg], [False]).leg(0))  # a ql.Leg's own items do not keep it alive


def not_before(name: str, value: DateLike, earlier_name: str, earlier: ql.Date) -> ql.Date:
    if (date := as_date(name, value)) < earlier:
        raise InputError(f"{name} is {date.ISO()}; give a date on or after {earlier_name}, {earlier.ISO()}")
    return date


def _one_for_each(name: str, dates: Sequence[DateLike], count: int) -> list[ql.Date]:
    if len(dates) != count:
        raise InputError(f"{name} has {len(dates)} dates; give one for each of the {count} coupons")
    return [as_date(f"one of {name}", date) for date in dates]
