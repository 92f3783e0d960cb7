"""Trades without optionality that QuantLib lacks, or whose terms it hides."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.instruments.netting_set import TradeLike
from qlext.instruments.terms import checked_dates, checked_fixings, checked_leg, not_before
from qlext.market.dates import DateLike, as_date
from qlext.market.handles import CurveLike, as_curve
from qlext.market.market import currency_code, split_pair


class Payment:
    """One known amount: a premium, a fee, a principal, or one side of an FX forward.

    Put it in a list with the rest of its trade. A list of two payments in different currencies is an FX forward.

    Parameters
    ----------
    amount : float
        In units of `currency`. It is positive if we receive it.
    currency : str or ql.Currency
        A code such as "EUR".
    date : date
        The day of payment, as a `ql.Date`, a Python date or ISO text. It is not moved off a holiday.

    Examples
    --------
    >>> forward = [qlext.Payment(1e6, "EUR", "2026-01-15"), qlext.Payment(-1.1e6, "USD", "2026-01-15")]
    """

    def __init__(self, amount: float, currency: str | ql.Currency, date: DateLike) -> None:
        self.amount = checks.finite("amount", amount)
        self.currency = currency_code("currency", currency)
        self.date = as_date("date", date)


class MandatoryBreak:
    """A trade that must be settled at its market value on a date. Today's value stays, and the exposure ends there.

    Parameters
    ----------
    trade : trade
        Any trade that a `NettingSet` takes.
    date : date
        The day of the break. Once it has passed, the trade is worth nothing.
    """

    def __init__(self, trade: TradeLike, date: DateLike) -> None:
        self.trade, self.date = trade, as_date("date", date)


class _FraTerms(NamedTuple):
    """The arguments that follow `valueDate` in QuantLib's constructors."""

    maturityDate: DateLike | None
    type: int | None
    strikeForwardRate: float | None
    notionalAmount: float | None
    discountCurve: CurveLike | None

    def filled(self, in_order: Sequence[DateLike | CurveLike]) -> "_FraTerms":
        """With those that were given by position, which start at `type` if the first is a whole number."""
        names = self._fields[1:] if in_order and isinstance(in_order[0], numbers.Integral) else self._fields
        if len(in_order) > len(names):
            raise InputError(f"{len(in_order)} arguments follow valueDate; give no more than {', '.join(names)}")
        by_name = dict(zip(names, in_order, strict=False))
        if twice := [name for name in by_name if getattr(self, name) is not None]:
            raise InputError(f"{twice[0]} is given by position and by name; give it once")
        return self._replace(**by_name)  # type: ignore[arg-type]


class ForwardRateAgreement(ql.ForwardRateAgreement):
    """A `ql.ForwardRateAgreement` that keeps its terms, which QuantLib's does not give back.

    It takes the arguments of either of QuantLib's constructors, in order or by name::

        ForwardRateAgreement(index, valueDate, type, strikeForwardRate, notionalAmount)
        ForwardRateAgreement(index, valueDate, maturityDate, type, strikeForwardRate, notionalAmount)

    Parameters
    ----------
    index : ql.IborIndex
        The index, with its projection curve.
    valueDate : date
        The start of the period, on which the FRA pays.
    *in_order : date, int, float or curve
        The arguments below from `maturityDate` or from `type` on, up to `discountCurve`, if they are given by position.
    maturityDate : date, optional
        The end of the period. Without it, the period is the index's tenor.
    type : int, optional
        `ql.Position.Long` receives the index and pays the strike, and `ql.Position.Short` does the opposite. This and
        the next two must be given, by name or by position.
    strikeForwardRate : float, optional
        A simple rate on the index's day count, as a decimal.
    notionalAmount : float, optional
        A positive amount in the index's currency.
    discountCurve : curve, optional
        The curve on which `NPV` discounts, by default the index's. qlext's engines discount on their own curve.
    indexed : bool, optional
        Whether the rate is the index's own fixing, and not the rate of the FRA's period on the index's curve.
        As in QuantLib, the default is True without a `maturityDate` and False with one.
    """

    def __init__(
        self,
        index: ql.IborIndex,
        valueDate: DateLike,
        *in_order: DateLike | CurveLike,
        maturityDate: DateLike | None = None,
        type: int | None = None,
        strikeForwardRate: float | None = None,
        notionalAmount: float | None = None,
        discountCurve: CurveLike | None = None,
        indexed: bool | None = None,
    ) -> None:
        if not isinstance(index, ql.IborIndex):
            raise InputError(f"index is {index!r}; give a ql.IborIndex")
        terms = _FraTerms(maturityDate, type, strikeForwardRate, notionalAmount, discountCurve).filled(in_order)
        self.index, self.value_date = index, as_date("valueDate", valueDate)
        has_maturity = terms.maturityDate is not None
        self.indexed = not has_maturity if indexed is None else checks.flag("indexed", indexed)
        end = as_date("maturityDate", terms.maturityDate) if has_maturity else index.maturityDate(self.value_date)
        self.maturity_date = index.fixingCalendar().adjust(end, index.businessDayConvention())
        if self.maturity_date <= self.value_date:
            raise InputError(f"maturityDate is {end.ISO()}; give a date after the valueDate {self.value_date.ISO()}")
        self.position = int(checks.one_of("type", terms.type, (ql.Position.Long, ql.Position.Short)))
        self.strike = checks.finite("strikeForwardRate", terms.strikeForwardRate)
        self.notional = checks.positive("notionalAmount", terms.notionalAmount)
        self._discount_curve = ql.YieldTermStructureHandle()
        if terms.discountCurve is not None:
            self._discount_curve = as_curve("discountCurve", terms.discountCurve)
        dates = (self.value_date,) if self.indexed and not has_maturity else (self.value_date, end)
        super().__init__(index, *dates, self.position, self.strike, self.notional, self._discount_curve)

    # QuantLib's class cannot take the index's fixing for a period of another length, so these three do.

    def forwardRate(self) -> ql.InterestRate:
        """The rate that the FRA settles on, as it was fixed or as it is forecast today.

        Returns
        -------
        ql.InterestRate
            A simple rate on the index's day count.
        """
        if not self.indexed:
            return super().forwardRate()
        return ql.InterestRate(self.index.fixing(self.fixingDate()), self.index.dayCounter(), ql.Simple, ql.Once)

    def amount(self) -> float:
        """What we receive on the value date: the period's difference in interest, discounted at `forwardRate`.

        Returns
        -------
        float
            In the index's currency.
        """
        rate = self.forwardRate().rate()
        accrual = self.index.dayCounter().yearFraction(self.value_date, self.maturity_date)
        sign = 1.0 if self.position == ql.Position.Long else -1.0
        return sign * self.notional * (rate - self.strike) * accrual / (1 + rate * accrual)

    def NPV(self) -> float:
        """Today's value of `amount`, which needs no engine.

        Returns
        -------
        float
            In the index's currency. It is zero once the FRA has paid.
        """
        curve = self._discount_curve or self.index.forwardingTermStructure()
        return 0.0 if self.isExpired() else self.amount() * curve.discount(self.value_date)


class NonDeliverableForward:
    """An FX forward that fixes on one day and pays the difference on another, in one currency.

    It pays ``notional * (fixing - strike)`` in the pair's second currency, or that over the fixing in its first.

    Parameters
    ----------
    pair : str
        Such as "USDINR", which is rupees for one dollar.
    notional : float
        The units of the pair's first currency that we buy. It is negative if we sell.
    strike : float
        Units of the second currency for one of the first.
    fixing_date, payment_date : date
        The days on which the rate is observed and the difference is paid.
    settlement_currency : str or ql.Currency
        The currency that is paid, which may be either of the pair.
    value_date : date, optional
        The day of exchange for which the fixing is quoted, by default `payment_date`.
    fixing : float, optional
        The rate that was observed, in the unit of `strike`. It counts from `fixing_date` on. Without it,
        `ql.ExchangeRateManager` is asked.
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
        self.pair = pair
        self.settlement_currency = checks.one_of("settlement_currency", settled, split_pair("pair", pair))
        self.notional, self.strike = checks.finite("notional", notional), checks.positive("strike", strike)
        self.fixing_date = as_date("fixing_date", fixing_date)
        self.payment_date = not_before("payment_date", payment_date, "fixing_date", self.fixing_date)
        self.value_date = not_before("value_date", value_date or payment_date, "fixing_date", self.fixing_date)
        self.fixing = None if fixing is None else checks.positive("fixing", fixing)


class FxResetLeg:
    """A leg that we receive, whose notional is reset for each coupon to the value of an amount of another currency.

    In a list with a constant leg and that leg's principals, it makes a mark-to-market cross-currency swap. Each of its
    own notionals is paid on its coupon's accrual start and received on its accrual end. For a leg that we pay, give
    ``Trade(leg, -1)``.

    Parameters
    ----------
    leg : sequence of coupons
        Fixed, Ibor or overnight coupons in `currency`. Their own nominals are replaced, and must not be zero.
    currency : str or ql.Currency
        The currency that the leg pays.
    reset_currency : str or ql.Currency
        The currency whose amount is constant.
    reset_notional : float
        That amount, in `reset_currency`.
    fixing_dates : sequence of dates
        For each coupon, the day on which the exchange rate is observed, no later than its accrual start.
    value_dates : sequence of dates, optional
        For each coupon, the day of exchange for which that rate is quoted, by default its accrual start.
    first_notional : float, optional
        The first coupon's notional in `currency`, if it was agreed. Without it, that one is reset like the others.
    initial_exchange : bool, default True
        Whether the first notional is paid.
    final_exchange : bool, default True
        Whether the last notional is received.
    interim_exchanges : bool, default True
        Whether the notionals between those two are exchanged.
    fixings : dict of float by date, optional
        Past rates, as units of `currency` for one of `reset_currency`. `ql.ExchangeRateManager` is asked for those
        that are left out.
    """

    def __init__(
        self,
        leg: Sequence[ql.CashFlow],
        currency: str | ql.Currency,
        reset_currency: str | ql.Currency,
        reset_notional: float,
        fixing_dates: Iterable[DateLike],
        *,
        value_dates: Iterable[DateLike] | None = None,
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
        starts = tuple(coupon.accrualStartDate() for coupon in coupons)
        self.fixing_dates = _one_for_each("fixing_dates", fixing_dates, len(coupons))
        self.value_dates = starts if value_dates is None else _one_for_each("value_dates", value_dates, len(coupons))
        for fixing, value, start in zip(self.fixing_dates, self.value_dates, starts, strict=True):
            not_before("a value date", value, "its fixing date", fixing)
            not_before("an accrual start", start, "its fixing date", fixing)
        self.initial_exchange = checks.flag("initial_exchange", initial_exchange)
        self.final_exchange = checks.flag("final_exchange", final_exchange)
        self.interim_exchanges = checks.flag("interim_exchanges", interim_exchanges)
        self.fixings = list(checked_fixings(fixings).items())


def _one_for_each(name: str, given: Iterable[DateLike], count: int) -> tuple[ql.Date, ...]:
    dates = checked_dates(name, given)
    if len(dates) != count:
        raise InputError(f"{name} has {len(dates)} dates; give one for each of the {count} coupons")
    return dates
