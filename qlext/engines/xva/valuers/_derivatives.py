"""The derivative of a CVA by the weight of every payment at once.

A payment's weight enters the values linearly. So given the CVA's derivative by the value at each point on each path,
one pass over the paths finds its sums with the powers of the state, and those serve all payments that have not fixed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qlext.arrays import Array, IntArray, Records
from qlext.engines.xva.bonds import Bonds
from qlext.engines.xva.frame import CurrencyPaths, Frame
from qlext.engines.xva.model import Model
from qlext.engines.xva.points import Points
from qlext.engines.xva.valuers import _running, _unfixed
from qlext.engines.xva.valuers.payments import PaymentSchedule
from qlext.instruments.positions import Payments
from qlext.numerics.kernels import dot, exp, kernel, prefetch


class _OneCurrency(NamedTuple):
    schedule: PaymentSchedule
    layout: _unfixed.Polynomials  # only its pieces matter
    first_payment: int
    sums: slice  # first one for each term of the polynomials, then one for each running coupon


@dataclass(frozen=True, eq=False)
class PaymentDerivatives:
    """For payments without FX resets. Those with the same dates share their work, even if they net to nothing."""

    currencies: list[_OneCurrency]
    distinct: IntArray  # for each payment, its place among the distinct ones
    size: int  # of the sums

    @classmethod
    def of(cls, payments: Payments, points: Points, model: Model) -> "PaymentDerivatives":
        names = ("currency", "pay", "fixing", "begin", "end", "overnight")
        dates = np.column_stack([getattr(payments, name) for name in names]).astype(np.int64) + 2**19
        keys = np.ascontiguousarray(dates.reshape(-1, 2, 3) @ [2**40, 2**20, 1]).view("i8,i8").ravel()
        _, first, distinct = np.unique(keys, return_index=True, return_inverse=True)
        units = replace(payments[first], weight=np.ones(len(first)))
        currencies, size = [], 0
        for currency in np.unique(units.currency):
            rows = np.flatnonzero(units.currency == currency)
            schedule = PaymentSchedule.of(units[rows], points, model)
            layout = _unfixed.polynomials(schedule.payments, schedule.stops, schedule.bonds)
            end = size + len(layout.coefficients) + len(schedule.coupons)
            pieces = layout._replace(coefficients=np.zeros(0))
            currencies.append(_OneCurrency(schedule, pieces, int(rows[0]), slice(size, end)))
            size = end
        return cls(currencies, distinct, size)

    def days(self) -> IntArray:
        return np.concatenate([[0], *(own.schedule.days() for own in self.currencies)])

    def add_sums(self, on_values: Array, frame: Frame, sums: Array) -> None:
        """`on_values` [point, path] is the derivative by the values. Sums add up over blocks of paths."""
        for own in self.currencies:
            schedule = own.schedule
            _add_sums(
                schedule.stops,
                own.layout,
                schedule.coupons,
                schedule.bonds,
                frame.currencies[schedule.currency],
                frame.slots,
                on_values,
                sums[own.sums],
            )

    def by_payment(self, sums: Array) -> Array:
        """The derivative by each payment's weight."""
        derivatives = np.zeros(self.distinct.max(initial=-1) + 1)
        for own in self.currencies:
            schedule, terms = own.schedule, own.layout.first_term[-1]
            on_powers, on_coupons = np.split(sums[own.sums], [terms])
            unfixed = _unfixed.contract(schedule.payments, schedule.stops, schedule.bonds, own.layout, on_powers)
            running = np.bincount(schedule.coupons["payment"], on_coupons, len(unfixed))
            derivatives[own.first_payment : own.first_payment + len(unfixed)] = unfixed + running
        return derivatives[self.distinct]


@kernel
def _add_sums(
    stops: Records,
    layout: _unfixed.Polynomials,
    coupons: Records,
    bonds: Bonds,
    paths: CurrencyPaths,
    slots: IntArray,
    on_values: Array,
    sums: Array,
) -> None:
    """The transpose of `payments._add_payments`."""
    count, on_coupons = on_values.shape[1], sums[layout.first_term[-1] :]
    on_growths = np.empty((_running.rows_needed(coupons), count))
    active, running, started = np.empty(len(on_growths), np.int64), 0, 0
    on_value, scratch = np.empty(count), np.empty(count)
    for number in range(len(stops)):
        stop = stops[number]
        slot, next_slot = slots[stop.day], slots[stops[min(number + 1, len(stops) - 1)].day]
        state, spot = paths.state[slot], paths.spot[slot]
        prefetch(paths.state[next_slot])
        while started < len(coupons) and coupons[started].first_stop == number:
            on_growths[coupons[started].row] = 0.0
            active[running] = started
            running, started = running + 1, started + 1
        # The day's flows count at the point before them alone, and all else at both points.
        on_value[:] = 0.0
        for point, paid_today in ((stop.before, True), (stop.after, False)):
            if point >= 0:
                on_point = on_values[point]
                for p in range(count):
                    on_value[p] += on_point[p] * spot[p]
            elif paid_today:
                continue
            for coupon_number in active[:running]:
                coupon = coupons[coupon_number]
                if (coupon.pay == stop.day) == paid_today:
                    amounts = on_value
                    if coupon.phase == _running.COMPOUNDING:
                        account = paths.account[slot]
                        for p in range(count):
                            scratch[p] = on_value[p] * account[p]
                        amounts = scratch
                    _running.add_discounted(coupon, stop, bonds, state, amounts, on_growths[coupon.row])
        prefetch(paths.spot[next_slot])
        for coupon_number in active[:running]:
            coupon = coupons[coupon_number]
            if coupon.last_stop == number:
                _running.find_growth(coupon, bonds, paths, slots, scratch)
                on_coupons[coupon_number] += dot(scratch, on_growths[coupon.row])
        running = _running.drop_finished(coupons, active, running, number)

        for piece in range(layout.first_piece[number], layout.first_piece[number + 1]):
            centre = layout.centre[piece]
            if centre == 0.0:
                for p in range(count):
                    scratch[p] = on_value[p]
            else:
                for p in range(count):
                    scratch[p] = on_value[p] * exp(-centre * state[p])
            _unfixed.add_power_sums(scratch, state, sums[layout.first_term[piece] : layout.first_term[piece + 1]])
