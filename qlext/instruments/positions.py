"""Frozen arrays that stand for trades. Dates are days from today; currencies are positions in the market."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qlext.arrays import Array, IntArray
from qlext.numerics.bridge import DAYS_PER_YEAR

_COLUMNS = 10
NO_RESET = (-1, 0, 0)


def _column(index: int) -> Any:
    return property(lambda self: self.keys[:, index])


@dataclass(frozen=True, eq=False)
class Payments:
    """Payments of weight x growth x exchange rate.

    The growth is that of the currency's curve from `begin` to `end`, relative to today's forecast of it. It is
    known at `fixing`, or at `end` if it compounds overnight. A fixed payment has all three dates on `pay`.
    A floating coupon is one such term and one fixed payment. The exchange rate applies only where
    `reset_currency` is set: it is that currency's price, observed at `reset_fixing` for delivery at `reset_value`.
    """

    keys: NDArray[np.int32]
    weight: Array

    currency, pay, fixing, begin, end, overnight = map(_column, range(6))
    reset_currency, reset_fixing, reset_value, accrual_start = map(_column, range(6, _COLUMNS))

    @classmethod
    def from_rows(cls, keys: list[int], weights: list[float]) -> "Payments":
        return cls(np.array(keys, dtype=np.int32).reshape(-1, _COLUMNS), np.array(weights, dtype=float))

    @classmethod
    def fixed(cls, *payments: tuple[int, int, float]) -> "Payments":
        """From (currency, day, amount)."""
        keys = [key for code, day, _ in payments for key in (code, day, day, day, day, 0, *NO_RESET, day)]
        return cls.from_rows(keys, [amount for _, _, amount in payments])

    @classmethod
    def join(cls, parts: Iterable["Payments"]) -> "Payments":
        parts = list(parts) or [cls.from_rows([], [])]
        return cls(np.concatenate([part.keys for part in parts]), np.concatenate([part.weight for part in parts]))

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, rows: Any) -> "Payments":
        return Payments(self.keys[rows], self.weight[rows])

    def scaled(self, factor: float | Array) -> "Payments":
        return replace(self, weight=self.weight * factor)

    def netted(self) -> "Payments":
        """One term for each distinct set of dates, sorted by currency and payment date."""
        if not len(self):
            return self
        keys = self.keys[:, :-1]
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


@dataclass(frozen=True, eq=False)
class SwapOption:
    """`quantity` rights to enter, on one of `exercise_days`, the coupons of `underlying` that start from then on."""

    underlying: Payments
    currency: int
    exercise_days: IntArray
    physical: bool
    quantity: float


@dataclass(frozen=True, eq=False)
class UserTrade:
    """`quantity` of a trade that values itself on paths, which it observes on `days`."""

    name: str
    trade: Any
    days: IntArray
    quantity: float


Position = Payments | Optionlets | SwapOption | UserTrade
