"""Frozen arrays that stand for trades. Dates are days from today; currencies are positions in the market."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Union

import numpy as np
from numpy.typing import NDArray

from qlext.arrays import Array, IntArray
from qlext.errors import InputError
from qlext.numerics.bridge import DAYS_PER_YEAR

if TYPE_CHECKING:
    from qlext.instruments.fx_positions import BarrierClaim, FxClaim, TargetStrip

_COLUMNS = 11
NO_BREAK = 2**20  # a day after all of QuantLib's dates

# For each payment, the number by which a move of the market multiplies its value.
Factors = Callable[["Payments"], Array]


class FxReset(NamedTuple):
    """The price of `currency`, observed on `fixing` for delivery on `value`."""

    currency: int
    fixing: int
    value: int


NO_RESET = FxReset(currency=-1, fixing=0, value=0)


class Growth(NamedTuple):
    """The part of an amount that moves with rates: `weight` x the growth of `Payments`."""

    fixing: int
    begin: int
    end: int
    overnight: bool
    weight: float
    projection: int


def _column(index: int) -> Any:
    return property(lambda self: self.keys[:, index])


@dataclass(frozen=True, eq=False)
class Payments:
    """Payments of weight x growth x exchange rate.

    The growth is that of the currency's curve from `begin` to `end`, relative to today's forecast of it. It is
    known at `fixing`, or at `end` if it compounds overnight. A fixed payment has all three dates on `pay`.
    A floating coupon is one such term and one fixed payment. A FRA discounts, so its `begin` is after its `end`.
    The exchange rate applies only where `reset_currency` is set: it is that currency's price, observed at
    `reset_fixing` for delivery at `reset_value`. `projection` is the reader's number for the curve that forecast the
    growth, or zero.
    """

    keys: NDArray[np.int32]
    weight: Array

    currency, pay, fixing, begin, end, overnight = map(_column, range(6))
    reset_currency, reset_fixing, reset_value, projection, accrual_start = map(_column, range(6, _COLUMNS))

    @classmethod
    def empty(cls) -> "Payments":
        return PaymentRows().frozen()

    @classmethod
    def join(cls, parts: Iterable["Payments"]) -> "Payments":
        parts = list(parts) or [cls.empty()]
        return cls(np.concatenate([part.keys for part in parts]), np.concatenate([part.weight for part in parts]))

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, rows: Any) -> "Payments":
        return Payments(self.keys[rows], self.weight[rows])

    def scaled(self, factor: float | Array) -> "Payments":
        return replace(self, weight=self.weight * factor)

    def reweighted(self, factors: Factors) -> "Payments":
        return self.scaled(factors(self))

    def in_currency(self, currency: int) -> "Payments":
        moved = Payments(self.keys.copy(), self.weight)
        moved.currency[:] = currency
        return moved

    def netted(self) -> "Payments":
        """One term for each distinct set of dates, sorted by currency and payment date."""
        if not len(self):
            return self
        keys = self.keys[:, :9].copy()
        keys[:, 5] += 2 * self.projection  # beside the overnight flag
        packed = [(keys[:, i : i + 3].astype(np.int64) + 2**19) @ [2**40, 2**20, 1] for i in (6, 3, 0)]
        order = np.lexsort(packed)
        starts = np.flatnonzero(np.append(True, np.diff(np.array(packed)[:, order]).any(axis=0)))
        netted = Payments(self.keys[order[starts]], np.add.reduceat(self.weight[order], starts))
        return netted[netted.weight != 0]

    def discounted(self, curves: Mapping[str, Any], spots: Sequence[float]) -> Array:
        """Today's value of each term in the base currency. `curves` and `spots` are in the market's order."""
        values = self.weight.copy()
        for code, (curve, spot) in enumerate(zip(curves.values(), spots, strict=True)):
            own, reset = self.currency == code, self.reset_currency == code
            values[own] *= spot * curve(self.pay[own] / DAYS_PER_YEAR)
            for rows, power in ((reset, 1), (own & (self.reset_currency >= 0), -1)):
                if rows.any():
                    values[rows] *= (spot * curve(self.reset_value[rows] / DAYS_PER_YEAR)) ** power
        return values


class PaymentRows:
    """Builds `Payments` row by row. New rows take the `currency` and `reset` that are set at the time."""

    def __init__(self, currency: int = 0) -> None:
        self.currency, self.reset = currency, NO_RESET
        self._keys: list[int] = []
        self._weights: list[float] = []

    def __len__(self) -> int:
        return len(self._weights)

    def add_fixed(self, pay: int, amount: float, accrual_start: int | None = None) -> "PaymentRows":
        start = pay if accrual_start is None else accrual_start
        self._keys += (self.currency, pay, pay, pay, pay, 0, *self.reset, 0, start)
        self._weights.append(amount)
        return self

    def add_growth(self, pay: int, growth: Growth, scale: float, accrual_start: int) -> "PaymentRows":
        fixing, begin, end, overnight, weight, projection = growth
        self._keys += (self.currency, pay, fixing, begin, end, overnight, *self.reset, projection, accrual_start)
        self._weights.append(scale * weight)
        return self

    def frozen(self) -> Payments:
        if not sum(map(abs, self._weights)) < 1e100:
            raise InputError("an amount is not a finite number; check its notional, rates and projection curve")
        keys = np.fromiter(self._keys, np.int32, len(self._keys))
        return Payments(keys.reshape(-1, _COLUMNS), np.array(self._weights, dtype=float))


@dataclass(frozen=True, eq=False)
class Optionlets:
    """`quantity` x max(receive + pay, 0), row by row: FX options, caplets and floorlets.

    `receive` has positive weights and `pay` negative ones. The outcome is known at `expiry`.
    """

    receive: Payments
    pay: Payments
    expiry: IntArray
    quantity: Array

    @classmethod
    def join(cls, parts: Sequence["Optionlets"]) -> "Optionlets":
        sides = (Payments.join(getattr(part, side) for part in parts) for side in ("receive", "pay"))
        expiry = np.concatenate([part.expiry for part in parts])
        return cls(next(sides), next(sides), expiry, np.concatenate([part.quantity for part in parts]))

    def __getitem__(self, rows: Any) -> "Optionlets":
        return Optionlets(self.receive[rows], self.pay[rows], self.expiry[rows], self.quantity[rows])

    def in_currency(self, currency: int) -> "Optionlets":
        return replace(self, receive=self.receive.in_currency(currency), pay=self.pay.in_currency(currency))

    def scaled(self, factor: float) -> "Optionlets":
        return replace(self, quantity=self.quantity * factor)

    def reweighted(self, factors: Factors) -> "Optionlets":
        return replace(self, receive=self.receive.reweighted(factors), pay=self.pay.reweighted(factors))


@dataclass(frozen=True, eq=False)
class Ratio:
    """The value of some payments over that of others, such as a swap rate. Their weights are today's values."""

    numerator: Payments
    denominator: Payments

    def reweighted(self, factors: Factors) -> "Ratio":
        return Ratio(self.numerator.reweighted(factors), self.denominator.reweighted(factors))


@dataclass(frozen=True, eq=False)
class RateCoupon:
    """One fixed `payment`, times a `payoff` of the sum of `constant` and the `ratios` as they stand on `fixing`.

    The payoff is the sum itself, its positive part, or one where it is positive. The model gives the convexity.
    """

    payment: Payments
    fixing: int
    constant: float
    ratios: tuple[Ratio, ...]
    payoff: Literal["linear", "call", "digital"] = "linear"

    def scaled(self, factor: float) -> "RateCoupon":
        return replace(self, payment=self.payment.scaled(factor))

    def reweighted(self, factors: Factors) -> "RateCoupon":
        ratios = tuple(ratio.reweighted(factors) for ratio in self.ratios)
        return replace(self, payment=self.payment.reweighted(factors), ratios=ratios)


@dataclass(frozen=True, eq=False)
class CompoundedCoupon:
    """One fixed `payment`, times the growth of each of `periods` to the power of that period's weight."""

    payment: Payments
    periods: Payments

    def scaled(self, factor: float) -> "CompoundedCoupon":
        return replace(self, payment=self.payment.scaled(factor))

    def reweighted(self, factors: Factors) -> "CompoundedCoupon":
        on_payment = factors(self.payment)
        on_growth = np.prod((factors(self.periods) / on_payment) ** self.periods.weight)
        return replace(self, payment=self.payment.scaled(on_payment * on_growth))


StructuredCoupons = Optionlets | RateCoupon | CompoundedCoupon


@dataclass(frozen=True, eq=False)
class ParYield:
    """Cash settlement that discounts the fixed leg at the swap rate, which is `floating` over `annuity`.

    `accrued` is the nominal times the accrual period of each row of `annuity`, and `accruals` is that period.
    `starts` holds a payment of one on each row's accrual start.
    """

    floating: Payments
    annuity: Payments
    starts: Payments
    accrued: Array
    accruals: Array
    frequency: int

    def reweighted(self, factors: Factors) -> "ParYield":
        return replace(
            self,
            floating=self.floating.reweighted(factors),
            annuity=self.annuity.reweighted(factors),
            starts=self.starts.reweighted(factors),
        )


@dataclass(frozen=True, eq=False)
class SwapOption:
    """`quantity` rights to enter, on one of `exercise_days`, the coupons that start from then on.

    The coupons are `underlying` and `structured`. A row of `stubs` (what an American enters of a running coupon) or
    of `fees` is paid only if exercise is on its `accrual_start`. Cash is paid on the exercise day, or on that day's
    entry in `settlement_days`.
    """

    underlying: Payments
    currency: int
    exercise_days: IntArray
    physical: bool
    quantity: float
    structured: tuple[StructuredCoupons, ...] = ()
    stubs: Payments = field(default_factory=Payments.empty)
    fees: Payments = field(default_factory=Payments.empty)
    settlement_days: IntArray | None = None
    par_yield: ParYield | None = None

    def scaled(self, factor: float) -> "SwapOption":
        return replace(self, quantity=self.quantity * factor)

    def reweighted(self, factors: Factors) -> "SwapOption":
        return replace(
            self,
            underlying=self.underlying.reweighted(factors),
            structured=tuple(part.reweighted(factors) for part in self.structured),
            stubs=self.stubs.reweighted(factors),
            fees=self.fees.reweighted(factors),
            par_yield=self.par_yield and self.par_yield.reweighted(factors),
        )


@dataclass(frozen=True, eq=False)
class Terminated:
    """`parts` held as one until `day`, when they are settled at their value. It may be `NO_BREAK`."""

    parts: tuple["Position", ...]
    day: int

    def scaled(self, factor: float) -> "Terminated":
        return replace(self, parts=tuple(part.scaled(factor) for part in self.parts))

    def reweighted(self, factors: Factors) -> "Terminated":
        return replace(self, parts=tuple(part.reweighted(factors) for part in self.parts))


@dataclass(frozen=True, eq=False)
class UserTrade:
    """`quantity` of a trade that values itself on paths, which it observes on `days`."""

    name: str
    trade: Any
    days: IntArray
    quantity: float

    def scaled(self, factor: float) -> "UserTrade":
        return replace(self, quantity=self.quantity * factor)

    def reweighted(self, factors: Factors) -> "UserTrade":
        raise InputError(f"trade {self.name!r} values itself, so it cannot be bumped; move the handles and rerun")


@dataclass(frozen=True, eq=False)
class PathFlows:
    """`quantity` of a `CashFlowTrade`, whose dates from today on are `days`."""

    name: str
    trade: Any
    days: IntArray
    quantity: float

    def scaled(self, factor: float) -> "PathFlows":
        return replace(self, quantity=self.quantity * factor)

    def reweighted(self, factors: Factors) -> "PathFlows":
        raise InputError(
            f"trade {self.name!r} is valued by regression, so it cannot be bumped; move the handles and rerun"
        )


Position = Union[
    Payments, StructuredCoupons, SwapOption, Terminated, UserTrade, PathFlows, "FxClaim", "BarrierClaim", "TargetStrip"
]
