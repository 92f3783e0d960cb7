"""Reading QuantLib legs into terms."""

from collections.abc import Iterable
from typing import Any

import QuantLib as ql

from qlext.errors import InputError
from qlext.instruments.positions import NO_RESET, Payments
from qlext.instruments.reading.cpp_types import cpp_type, known_types
from qlext.market.dates import today

Reset = tuple[int, int, int]


class CouponReader:
    """Collects terms flow by flow. Amounts are QuantLib's own forecasts, so today's values agree with its engines.

    With `forecast` off, Ibor rates not yet fixed are taken as zero, for a model that makes its own forecasts.
    """

    def __init__(self, forecast: bool = True) -> None:
        self._forecast = forecast
        self.today = today().serialNumber()
        self.indexes: list[Any] = []  # one for each leg read: what the terms depend on
        self._types = known_types()
        self._at_par = ql.IborCoupon.usingAtParCoupons()
        self._periods: dict[tuple[str, int, int, int], tuple[int, int, float]] = {}
        self._currencies: dict[str, str | None] = {}
        self._keys: list[int] = []
        self._weights: list[float] = []

    def take(self) -> Payments:
        """The terms read since the last call."""
        keys, weights, self._keys, self._weights = self._keys, self._weights, [], []
        if not sum(map(abs, weights)) < 1e100:
            raise InputError("an amount is not a finite number; check its notional, rates and projection curve")
        return Payments.from_rows(keys, weights)

    def leg_currency(self, leg: Iterable[Any]) -> str | None:
        """That of the leg's first index, if it has one."""
        coupon = next(filter(None, map(ql.as_floating_rate_coupon, leg)), None)
        return None if coupon is None else self._index_currency(coupon.index())

    def is_due(self, flow: Any) -> bool:
        day = flow.date().serialNumber() - self.today
        return day > 0 or (day == 0 and not flow.hasOccurred())

    def add_payment(
        self, currency: int, day: int, amount: float, reset: Reset = NO_RESET, start: int | None = None
    ) -> None:
        self._keys += (currency, day, day, day, day, 0, *reset, day if start is None else start)
        self._weights.append(amount)

    def add_leg(
        self, leg: Iterable[Any], currency: tuple[int, str | None], scale: float, reset: Reset = NO_RESET
    ) -> None:
        """`currency` is a position in the market and the code that indexes must have, if any."""
        position, code = currency
        index = None
        for flow in leg:
            day = flow.date().serialNumber() - self.today
            if day < 0 or (day == 0 and flow.hasOccurred()):
                continue
            kind = self._types.get(cpp_type(flow))
            if kind == "fixed":
                coupon = ql.as_coupon(flow)
                start = day if coupon is None else coupon.accrualStartDate().serialNumber() - self.today
                if start > 0 or coupon is None or not self._trades_ex(coupon):
                    self.add_payment(position, day, scale * flow.amount(), reset, start)
            else:
                index = self._add_floating(flow, kind, day, position, code, scale, reset)
        if index is not None:
            self.indexes.append(index)

    def _add_floating(
        self, flow: Any, kind: str | None, day: int, currency: int, code: str | None, scale: float, reset: Reset
    ) -> Any:
        coupon = ql.as_floating_rate_coupon(flow)
        overnight = kind == "overnight"
        if not overnight and (kind != "ibor" or coupon.isInArrears()):
            raise _unsupported(flow, _describe(flow, kind))
        if overnight and ql.as_overnight_indexed_coupon(flow).averagingMethod() != ql.RateAveraging.Compound:
            raise _unsupported(flow, "arithmetically averaged overnight coupon")
        index = coupon.index()
        name = index.name()
        if name not in self._currencies:
            self._currencies[name] = self._index_currency(index)
        if code is not None and self._currencies[name] not in (code, None):
            raise _unsupported(flow, f"quanto coupon ({name} paid in {code})")
        start = coupon.accrualStartDate().serialNumber()
        if start <= self.today and self._trades_ex(coupon):
            return index
        fixing = start if overnight else coupon.fixingDate().serialNumber()
        key = (name, coupon.fixingDays(), fixing, coupon.accrualEndDate().serialNumber())
        if key not in self._periods:
            self._periods[key] = (self._overnight_period if overnight else self._ibor_period)(index, *key[1:])
        begin, end, index_accrual = self._periods[key]
        stored = _stored_fixing(index, today()) if fixing == self.today and not overnight else None
        is_open = fixing > self.today or (fixing == self.today and stored is None and not self._forecast)
        try:
            if overnight or fixing < self.today or (self._forecast and is_open):
                amount = coupon.amount()
            else:
                rate = 0.0 if is_open else _todays_rate(index, begin, end, index_accrual) if stored is None else stored
                amount = coupon.nominal() * coupon.accrualPeriod() * (coupon.gearing() * rate + coupon.spread())
        except RuntimeError as error:
            raise _forecast_error(flow, index, overnight, error) from None
        fixing, begin = (max(begin, 0),) * 2 if overnight else (fixing - self.today, begin)
        start -= self.today
        if end > 0 if overnight else is_open:
            # The amount is nominal x accrual x (gearing x (growth - 1) / index accrual + spread).
            nominal_accrual = coupon.nominal() * coupon.accrualPeriod()
            floating = amount + nominal_accrual * (coupon.gearing() / index_accrual - coupon.spread())
            self._keys += (currency, day, fixing, begin, end, overnight, *reset, start)
            self._weights.append(scale * floating)
            amount -= floating
        self.add_payment(currency, day, scale * amount, reset, start)
        return index

    def _ibor_period(self, index: Any, fixing_days: int, fixing: int, accrual_end: int) -> tuple[int, int, float]:
        """The dates between which QuantLib forecasts the coupon's rate."""
        index = ql.as_iborindex(index)
        calendar = index.fixingCalendar()
        begin = calendar.advance(ql.Date(fixing), index.fixingDays(), ql.Days)
        if self._at_par:
            next_fixing = calendar.advance(ql.Date(accrual_end), -fixing_days, ql.Days)
            end = max(calendar.advance(next_fixing, index.fixingDays(), ql.Days), begin + 1)
        else:
            end = index.maturityDate(begin)
        return self._period(index, begin, end)

    def _overnight_period(self, index: Any, lookback: int, start: int, accrual_end: int) -> tuple[int, int, float]:
        dates = [ql.Date(start), ql.Date(accrual_end)]
        if lookback:
            dates = [index.fixingCalendar().advance(date, -lookback, ql.Days) for date in dates]
        return self._period(index, dates[0], max(dates[1], dates[0] + 1))

    def _period(self, index: Any, begin: ql.Date, end: ql.Date) -> tuple[int, int, float]:
        accrual = index.dayCounter().yearFraction(begin, end)
        return begin.serialNumber() - self.today, end.serialNumber() - self.today, accrual

    def _trades_ex(self, coupon: Any) -> bool:
        return 0 < coupon.exCouponDate().serialNumber() <= self.today

    @staticmethod
    def _index_currency(index: Any) -> str | None:
        return None if index.currency().empty() else index.currency().code()


def _stored_fixing(index: Any, date: ql.Date) -> float | None:
    """Not by `hasHistoricalFixing`, which leaves a blank entry in QuantLib's store of fixings."""
    rate = index.pastFixing(date) if index.isValidFixingDate(date) else None
    return None if rate is None or rate == ql.nullDouble() else rate


def _todays_rate(index: Any, begin: int, end: int, accrual: float) -> float:
    """As the coupon forecasts it. Its own `amount` would call `hasHistoricalFixing`."""
    curve = ql.as_iborindex(index).forwardingTermStructure()
    return (curve.discount(today() + begin) / curve.discount(today() + end) - 1) / accrual


def _describe(flow: Any, kind: str | None) -> str:
    if kind is not None:
        return "coupon fixed in arrears" if kind == "ibor" else kind
    casts = {
        "capped or floored overnight coupon": ql.as_capped_floored_overnight_indexed_coupon,
        "multiple-resets coupon": ql.as_multiple_resets_coupon,
        "stub coupon on interpolated indexes": ql.as_stub_ibor_coupon,
        "FX-reset coupon outside a MtMCrossCurrencyBasisSwap": ql.as_fx_reset_coupon,
        "inflation coupon": ql.as_inflation_coupon,
        "indexed cash flow": ql.as_indexed_cashflow,
    }
    if (name := next((name for name, cast in casts.items() if cast(flow) is not None), None)) is not None:
        return name
    coupon = ql.as_floating_rate_coupon(flow)
    return "cash flow of unknown type" if coupon is None else f"structured coupon on {coupon.index().name()}"


def _unsupported(flow: Any, feature: str) -> InputError:
    return InputError(
        f"the {feature} paid on {flow.date().ISO()} is not supported. Legs may hold fixed, Ibor and compounded "
        "overnight coupons; book a cap or floor as a ql.Cap or ql.Floor beside the plain swap"
    )


def _forecast_error(flow: Any, index: Any, overnight: bool, error: RuntimeError) -> InputError:
    coupon = ql.as_floating_rate_coupon(flow)
    dates = ql.as_overnight_indexed_coupon(flow).fixingDates() if overnight else [coupon.fixingDate()]
    missing = [date for date in dates if date <= today() and _stored_fixing(index, date) is None]
    if missing and "issing" in str(error):
        first = missing[0]
        more = f" (and {count} later ones)" if (count := sum(date < today() for date in missing[1:])) else ""
        return InputError(
            f"the {index.name()} fixing of {first.ISO()} is missing{more}; store it with "
            f"index.addFixing(ql.Date({first.dayOfMonth()}, {first.month()}, {first.year()}), rate), "
            "or in a job's fixings file"
        )
    return InputError(
        f"the {index.name()} coupon paid on {flow.date().ISO()} cannot be forecast ({error}); "
        "give the index a projection curve that covers it"
    )
