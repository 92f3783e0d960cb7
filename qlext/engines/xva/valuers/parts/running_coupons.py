"""Payments from their fixing to their payment: a growth that each path keeps, times a short bond."""

from typing import Any, NamedTuple

import numpy as np

from qlext.arrays import Array, BoolArray, IntArray, Records
from qlext.engines.xva.bonds import Bonds, bond
from qlext.engines.xva.frame import CurrencyPaths
from qlext.engines.xva.valuers.parts.series import MAX_TERMS, polynomial, terms_for, write_series
from qlext.numerics import lanes
from qlext.numerics.kernels import exp, kernel, lean_inline, lean_kernel

FIXED, COMPOUNDING, COMPOUNDED = range(3)
# One phase of one payment. Its growth is known on day `seen`, and kept in a `row` that no other has meanwhile.
_COUPON = np.dtype(
    [(name, np.int32) for name in ("payment", "phase", "first_stop", "last_stop", "row", "seen", "begin", "end", "pay")]
    + [("weight", float)],
    align=True,
)
# A coupon at one stop: where its series for the short bond starts and ends among the coefficients.
_ACTIVE = np.dtype([(name, np.int64) for name in ("coupon", "row", "first", "end", "is_compounding", "is_paid")])


class Running(NamedTuple):
    """Scratch for the coupons that are running at a stop."""

    active: Records
    coefficients: Array
    rows: Array  # [row, path]

    @classmethod
    def of(cls, rows: int, paths: int) -> "Running":
        return cls(np.empty(rows, _ACTIVE), np.empty(rows * MAX_TERMS), np.empty((rows, paths)))


def coupons(payments: Records, stops: Records) -> Records:
    """The phases that meet a stop, in order of their first."""
    begin, end, pay = payments["begin"], payments["end"], payments["pay"]
    compounds = payments["overnight"] & (begin < pay)
    fixing = np.minimum(payments["fixing"], pay)
    phases = (
        _phase(payments, ~compounds, FIXED, fixing, np.minimum(fixing + 1, pay), pay, stops),
        _phase(payments, compounds, COMPOUNDING, begin, begin + 1, np.minimum(end, pay), stops),
        _phase(payments, compounds, COMPOUNDED, end, end + 1, pay, stops),
    )
    table = np.concatenate(phases)
    table = table[np.argsort(table["first_stop"], kind="stable")]
    _assign_rows(table, np.argsort(table["last_stop"], kind="stable"))
    return table


def observed_days(coupons: Records) -> IntArray:
    return np.append(coupons["seen"], coupons["begin"][coupons["phase"] == COMPOUNDED])


def _phase(
    payments: Records,
    chosen: BoolArray,
    phase: int,
    seen: IntArray,
    first_day: IntArray,
    last_day: IntArray,
    stops: Records,
) -> Records:
    # On its payment day, a payment counts only at the point before the flows.
    last_codes = 2 * last_day - (last_day == payments["pay"])
    earliest_codes = 2 * stops["day"] - (stops["before"] >= 0)
    first_stop = np.searchsorted(stops["day"], first_day)
    last_stop = np.searchsorted(earliest_codes, last_codes, side="right") - 1
    rows = np.flatnonzero(chosen & (first_stop <= last_stop))
    table = np.zeros(len(rows), _COUPON)
    table["payment"], table["phase"], table["seen"] = rows, phase, seen[rows]
    table["first_stop"], table["last_stop"] = first_stop[rows], last_stop[rows]
    for name in ("begin", "end", "pay", "weight"):
        table[name] = payments[name][rows]
    return table


@kernel
def _assign_rows(coupons: Records, by_last_stop: IntArray) -> None:
    rows = reused = 0
    for coupon in coupons:
        earliest = coupons[by_last_stop[reused]]
        if earliest.last_stop < coupon.first_stop:
            coupon.row, reused = earliest.row, reused + 1
        else:
            coupon.row, rows = rows, rows + 1


@lean_inline
def move_to(
    number: int, stops: Records, running: Running, count: int, started: int, coupons: Records, bonds: Bonds
) -> tuple[int, int, range]:
    """One step of each loop over the stops: it makes `running` hold the coupons that run at stop `number`.

    It takes, and returns anew, the `count` of running coupons and how many have `started`; both are zero before the
    first stop. It also returns the coupons that start here, whose rows the caller must fill.
    """
    count, started_now = _advance(running, count, started, coupons, number)
    _write_short_bonds(running, count, coupons, stops[number], bonds)
    return count, started_now, range(started, started_now)


@lean_inline
def times_short_bond(
    amount: Any, running: Running, place: int, paths: CurrencyPaths, slot: int, next_slot: int, path: int, state: Any
) -> Any:
    """On lanes, `amount` times what a unit of growth of the running coupon at `place` is worth in its currency."""
    entry = running.active[place]
    if entry.is_compounding:
        lanes.prefetch(paths.account, next_slot, path)
        amount = amount * lanes.load(paths.account, slot, path)
    return amount * polynomial(running.coefficients, entry.first, entry.end, state)


@lean_inline
def _advance(running: Running, count: int, started: int, coupons: Records, number: int) -> tuple[int, int]:
    active, kept = running.active, 0
    for place in range(count):
        if coupons[active[place].coupon].last_stop >= number:
            active[kept].coupon = active[place].coupon
            kept += 1
    while started < len(coupons) and coupons[started].first_stop == number:
        active[kept].coupon = started
        kept, started = kept + 1, started + 1
    return kept, started


@lean_inline
def _write_short_bonds(running: Running, count: int, coupons: Records, stop: Any, bonds: Bonds) -> None:
    """Each active coupon's bond to its payment date, over that to the period's end while it compounds."""
    first = 0
    for place in range(count):
        entry = running.active[place]
        coupon = coupons[entry.coupon]
        log_a, loading = bond(bonds, stop.day, coupon.pay)
        if coupon.phase == COMPOUNDING:
            to_end, on_end = bond(bonds, stop.day, coupon.end)
            log_a, loading = log_a - to_end, loading - on_end
        terms = terms_for(abs(loading) * stop.reach)
        write_series(exp(log_a), loading, terms, running.coefficients, first)
        entry.row, entry.first, entry.end = coupon.row, first, first + terms
        entry.is_compounding, entry.is_paid = coupon.phase == COMPOUNDING, coupon.pay == stop.day
        first += terms


@lean_kernel
def find_growth(coupon: Any, bonds: Bonds, paths: CurrencyPaths, slots: IntArray, out: Array) -> None:
    """Writes the weight times the growth on each path. While it compounds, the day's bank account is left out."""
    weight = coupon.weight
    if coupon.phase == COMPOUNDING:
        start = paths.account[slots[coupon.begin]]
        for p in range(len(out)):
            out[p] = weight / start[p]
    elif coupon.phase == COMPOUNDED:
        start, end = paths.account[slots[coupon.begin]], paths.account[slots[coupon.end]]
        for p in range(len(out)):
            out[p] = weight * end[p] / start[p]
    elif coupon.begin == coupon.end:
        out[:] = weight
    else:
        to_begin, on_begin = bond(bonds, coupon.seen, coupon.begin)
        to_end, on_end = bond(bonds, coupon.seen, coupon.end)
        state = paths.past_state[slots[coupon.seen]]
        for p in range(len(out)):
            out[p] = weight * exp(to_begin - to_end - (on_begin - on_end) * state[p])
