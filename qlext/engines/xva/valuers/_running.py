"""Payments from their fixing to their payment: a growth that each path keeps, times a short bond."""

from typing import Any

import numpy as np

from qlext.arrays import Array, IntArray, Records
from qlext.engines.xva.bonds import Bonds, bond
from qlext.engines.xva.frame import CurrencyPaths
from qlext.numerics.kernels import exp, inline, kernel

FIXED, COMPOUNDING, COMPOUNDED = range(3)
# One phase of one payment. Its growth is known on day `seen`, and kept in a `row` that no other has meanwhile.
_COUPON = np.dtype(
    [(name, np.int32) for name in ("payment", "phase", "first_stop", "last_stop", "row", "seen", "begin", "end", "pay")]
    + [("weight", float)],
    align=True,
)
_CUBIC_RADIUS, _SEXTIC_RADIUS = 0.004, 0.11  # of the exponent, for an error under 4e-11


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
    payments: Records, chosen: Any, phase: int, seen: IntArray, first_day: IntArray, last_day: IntArray, stops: Records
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


@inline
def rows_needed(coupons: Records) -> int:
    rows = 0
    for coupon in coupons:
        rows = max(rows, coupon.row + 1)
    return rows


@inline
def drop_finished(coupons: Records, active: IntArray, running: int, stop: int) -> int:
    """Keeps those of the first `running` of `active` that go on after `stop`, and returns how many they are."""
    kept = 0
    for place in range(running):
        if coupons[active[place]].last_stop > stop:
            active[kept] = active[place]
            kept += 1
    return kept


@kernel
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
        state = paths.state[slots[coupon.seen]]
        for p in range(len(out)):
            out[p] = weight * exp(to_begin - to_end - (on_begin - on_end) * state[p])


@inline
def add_discounted(coupon: Any, stop: Any, bonds: Bonds, state: Array, amounts: Array, out: Array) -> None:
    """Adds `amounts` times the bond to the payment date, over that to the period's end while it compounds."""
    log_a, loading = bond(bonds, stop.day, coupon.pay)
    if coupon.phase == COMPOUNDING:
        to_end, on_end = bond(bonds, stop.day, coupon.end)
        log_a, loading = log_a - to_end, loading - on_end
    radius = abs(loading) * stop.reach
    if radius > _SEXTIC_RADIUS:
        for p in range(len(out)):
            out[p] += amounts[p] * exp(log_a - loading * state[p])
        return
    c0 = exp(log_a)
    c1 = -c0 * loading
    c2 = c1 * (loading * (-1 / 2))
    c3 = c2 * (loading * (-1 / 3))
    if radius <= _CUBIC_RADIUS:
        for p in range(len(out)):
            x = state[p]
            out[p] += amounts[p] * (((c3 * x + c2) * x + c1) * x + c0)
        return
    c4 = c3 * (loading * (-1 / 4))
    c5 = c4 * (loading * (-1 / 5))
    c6 = c5 * (loading * (-1 / 6))
    for p in range(len(out)):
        x = state[p]
        out[p] += amounts[p] * ((((((c6 * x + c5) * x + c4) * x + c3) * x + c2) * x + c1) * x + c0)
