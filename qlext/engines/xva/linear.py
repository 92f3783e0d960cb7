"""Turning payments into sums of exponentials of the simulated factors.

Payments not yet fixed depend on their currency's state alone, so at each point all of them become a few terms.
Only running coupons, one term for each distinct set of dates, look back along the path.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.engines.xva.context import Context
from qlext.engines.xva.grid import Points
from qlext.engines.xva.valuers import Exponentials, Valuer
from qlext.errors import InputError
from qlext.instruments.positions import Payments
from qlext.numerics.interpolation import compress_exponentials
from qlext.numerics.kernels import exp, kernel
from qlext.numerics.piecewise import expand_ranges
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE

_MAX_PAIRS = 10_000_000
_TABLE_CELLS = 2**19  # of bond coefficients at a time


def term_points(first: IntArray, stop: IntArray) -> tuple[IntArray, IntArray]:
    """Each term paired with each point of its range."""
    if (count := np.maximum(stop - first, 0).sum()) > _MAX_PAIRS:
        raise InputError(
            f"running coupons and options meet the grid {count:,} times; the limit is {_MAX_PAIRS:,}. Use fewer dates"
        )
    return expand_ranges(first, stop)


def linear_valuers(terms: Payments, points: Points, context: Context) -> list[Valuer]:
    terms = terms.netted()
    resets = terms.reset_currency >= 0
    valuers: list[Valuer] = []
    for currency in np.unique(terms.currency[~resets]):
        valuers.append(payments(terms[~resets & (terms.currency == currency)], points, context))
    if resets.any():
        term, point = term_points(np.zeros(resets.sum(), np.int64), np.searchsorted(points.cutoff, terms.pay[resets]))
        valuers.append(exponentials(terms[resets][term], point, points, context))
    return valuers


def payments(terms: Payments, points: Points, context: Context, among: slice = slice(None)) -> Exponentials:
    """Netted terms of one currency, without FX resets, at a range of the points."""
    chosen = np.arange(len(points))[among]
    # Just before a day's flows, the value is that after them plus those flows, so most of the work is shared.
    is_before = np.append(np.diff(points.day[chosen]) == 0, False)[: len(chosen)]
    before, chosen = chosen[is_before], chosen[~is_before]
    ends = np.searchsorted(points.cutoff[chosen], terms.pay)
    term, place = term_points(np.searchsorted(points.day[chosen], terms.fixing, side="right"), ends)
    order = np.argsort(place, kind="stable")  # so that neighbours read the same part of a scenario
    running = exponentials(terms[term[order]], chosen[place[order]], points, context)
    later = Exponentials.join([running, *_unfixed(terms, chosen[: ends.max(initial=0)], points, context)])
    due = terms[np.isin(terms.pay, points.day[before])]
    paid = exponentials(due, before[np.searchsorted(points.day[before], due.pay)], points, context)
    return Exponentials.join([replace(later, shared=np.isin(later.point, before + 1)), paid])


def exponentials(terms: Payments, point: IntArray, points: Points, context: Context) -> Exponentials:
    """Each term at its own point, fixed or not."""
    now, count = points.day[point], len(terms)
    width = 8 if (terms.reset_currency >= 0).any() else 4
    day, factor = np.zeros((count, width), np.int64), np.zeros((count, width), np.int64)
    loading, log_scale = np.zeros((count, width)), np.zeros(count)

    def put(rows: Any, column: int, on_day: IntArray, kind: Any, currency: int, value: Any) -> None:
        day[rows, column], factor[rows, column], loading[rows, column] = on_day, context.factor(kind, currency), value

    for currency in np.unique(terms.currency):
        rows = terms.currency == currency
        own, t = terms[rows], now[rows]
        compounding = (own.overnight == 1) & (own.begin < t)
        seen = np.minimum(t, np.where(compounding, own.end, own.fixing))
        (to_begin, on_begin), (to_end, on_end) = (context.bonds(currency, seen, d) for d in (own.begin, own.end))
        to_pay, on_pay = context.bonds(currency, t, own.pay)
        log_scale[rows] += to_begin - to_end + to_pay - context.log_growth(currency, own.begin, own.end)
        log_scale[rows] += context.log_spot_shift(currency, t)
        put(rows, 0, t, LOG_SPOT, currency, 1.0)
        put(rows, 1, t, STATE, currency, np.where(compounding, on_end, 0.0) - on_pay)
        kind, on_seen = np.where(compounding, LOG_ACCOUNT, STATE), np.where(compounding, 1.0, on_end - on_begin)
        put(rows, 2, seen, kind, currency, on_seen)
        put(rows, 3, np.where(compounding, own.begin, t), LOG_ACCOUNT, currency, -1.0 * compounding)
    if width == 8:
        resets, seen = terms.reset_currency >= 0, np.minimum(now, terms.reset_fixing)
        for column, currencies, sign in ((4, terms.reset_currency, 1.0), (6, terms.currency, -1.0)):
            for currency in np.unique(currencies[resets]):
                rows = resets & (currencies == currency)
                log_a, on_state = context.bonds(currency, seen[rows], terms.reset_value[rows])
                unfixed = points.cutoff[point[rows]] < terms.reset_fixing[rows]
                log_scale[rows] += sign * (log_a + context.log_spot_shift(currency, seen[rows], unfixed))
                put(rows, column, seen[rows], LOG_SPOT, currency, sign)
                put(rows, column + 1, seen[rows], STATE, currency, -sign * on_state)
    return Exponentials(point, terms.weight * np.exp(log_scale), day, factor, loading, np.zeros(count, bool))


def _unfixed(terms: Payments, chosen: IntArray, points: Points, context: Context) -> list[Exponentials]:
    if not len(chosen):
        return []
    currency = int(terms.currency[0])
    maturities, columns = np.unique([terms.begin, terms.end, terms.pay], return_inverse=True)
    weights = terms.weight * np.exp(-context.log_growth(currency, terms.begin, terms.end))
    dates = terms.fixing.astype(np.int64), terms.pay.astype(np.int64)
    parts, rows = [], max(_TABLE_CELLS // len(maturities), 1)
    for start in range(0, len(chosen), rows):
        point = chosen[start : start + rows]
        log_a, loading = map(np.array, context.bonds(currency, points.day[point, None], maturities))
        when = points.day[point], points.cutoff[point]
        counts, weight, rate = _compress(
            log_a, loading, columns.reshape(3, -1), weights, *dates, *when, context.state_reach(currency)
        )
        point = np.repeat(point, counts)
        day = np.repeat(points.day[point, None], 4, axis=1)
        factor = np.tile([context.factor(LOG_SPOT, currency), context.factor(STATE, currency), 0, 0], (len(point), 1))
        loadings = np.zeros((len(point), 4))
        loadings[:, 0], loadings[:, 1] = 1.0, -rate
        weight *= np.exp(context.log_spot_shift(currency, day[:, 0]))
        parts.append(Exponentials(point, weight, day, factor, loadings, np.zeros(len(point), bool)))
    return parts


@kernel
def _compress(
    log_a: Array,
    loading: Array,
    columns: Any,
    weights: Array,
    fixing: Any,
    pay: Any,
    day: Any,
    cutoff: Any,
    reach: float,
) -> tuple[IntArray, Array, Array]:
    counts, kept_weights, kept_rates = np.zeros(len(day), np.int64), [], []
    values, exponents, rates = np.empty(len(weights)), np.empty(len(weights)), np.empty(len(weights))
    for i in range(len(day)):
        live = 0
        for j in range(len(weights)):
            if fixing[j] >= day[i] and pay[j] > cutoff[i]:
                begin, end, paid = columns[0, j], columns[1, j], columns[2, j]
                values[live] = weights[j]
                exponents[live] = log_a[i, begin] - log_a[i, end] + log_a[i, paid]
                rates[live] = loading[i, begin] - loading[i, end] + loading[i, paid]
                live += 1
        for j in range(live):
            values[j] *= exp(exponents[j])
        few_weights, few_rates = compress_exponentials(values[:live], rates[:live], reach)
        counts[i] = len(few_rates)
        for j in range(len(few_rates)):
            kept_weights.append(few_weights[j])
            kept_rates.append(few_rates[j])
    return counts, np.array(kept_weights), np.array(kept_rates)
