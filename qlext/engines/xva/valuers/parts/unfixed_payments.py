"""Payments that have not fixed. Each is worth amount x exp(-loading x state), so their series add up to one."""

from typing import NamedTuple

import numpy as np

from qlext.arrays import Array, IntArray, Records
from qlext.engines.xva.bonds import Bonds, bond
from qlext.engines.xva.valuers.parts.series import MAX_TERMS, RADII, RATIOS, terms_for
from qlext.errors import InputError
from qlext.numerics.kernels import exp, kernel, lean_kernel, summing_kernel


class Polynomials(NamedTuple):
    """At each stop, one in the currency's state."""

    first_term: IntArray  # by stop, and one more
    coefficients: Array  # by term, from the constant up


def polynomials(payments: Records, stops: Records, bonds: Bonds) -> Polynomials:
    first_term, coefficients, radius = _expand(payments[_latest_first(payments)], stops, bonds)
    if not radius <= RADII[-1]:
        raise InputError(
            f"the process moves bond prices by factors of exp({radius:.0f}), which no number of paths can measure; "
            "volatilities are decimals (0.01 is 100 bp), and a negative reversion must be small"
        )
    return Polynomials(first_term, coefficients)


def contract(payments: Records, stops: Records, bonds: Bonds, first_term: IntArray, power_sums: Array) -> Array:
    """For each payment, its own coefficients times `power_sums`, added over the stops."""
    order, totals = _latest_first(payments), np.empty(len(payments))
    totals[order] = _contract(payments[order], stops, bonds, first_term, power_sums)
    return totals


def _latest_first(payments: Records) -> IntArray:
    """So that those not yet fixed on any day come first."""
    return np.argsort(-np.minimum(payments["fixing"], payments["pay"] - 1), kind="stable")


@lean_kernel
def _unfixed_on(day: int, payments: Records, weights: Array, count: int, bonds: Bonds, out: Array) -> tuple[int, float]:
    """Writes the amounts and loadings of those of the first `count` payments that have not fixed.

    Returns how many they are, and the largest loading.
    """
    while count and min(payments[count - 1].fixing, payments[count - 1].pay - 1) < day:
        count -= 1
    amounts, loadings, largest = out[0], out[1], 0.0
    for j in range(count):
        payment = payments[j]
        log_a, loading = bond(bonds, day, payment.begin if payment.end == payment.pay else payment.pay)
        if payment.end != payment.pay:
            to_begin, on_begin = bond(bonds, day, payment.begin)
            to_end, on_end = bond(bonds, day, payment.end)
            log_a, loading = log_a + to_begin - to_end, loading + on_begin - on_end
        amounts[j], loadings[j], largest = log_a, loading, max(largest, abs(loading))
    for j in range(count):
        amounts[j] = weights[j] * exp(amounts[j])
    return count, largest


@kernel
def _expand(payments: Records, stops: Records, bonds: Bonds) -> tuple[IntArray, Array, float]:
    weights, unfixed = payments["weight"].copy(), np.empty((2, len(payments)))
    first_term, coefficients = np.zeros(len(stops) + 1, np.int64), np.empty(16 * len(stops) + MAX_TERMS)
    count, sums, widest = len(payments), np.empty(MAX_TERMS), 0.0
    for number, stop in enumerate(stops):
        count, largest = _unfixed_on(stop.day, payments, weights, count, bonds, unfixed)
        first, terms, widest = first_term[number], terms_for(largest * stop.reach), max(widest, largest * stop.reach)
        if first + terms > len(coefficients):
            coefficients = np.concatenate((coefficients, coefficients))
        _write_power_sums(unfixed[0, :count], unfixed[1, :count], terms, sums)
        factor = 1.0
        for power in range(terms):
            factor *= RATIOS[power]
            coefficients[first + power] = factor * sums[power]
        first_term[number + 1] = first + terms
    return first_term, coefficients[: first_term[-1]].copy(), widest


@kernel
def _contract(payments: Records, stops: Records, bonds: Bonds, first_term: IntArray, power_sums: Array) -> Array:
    weights, unfixed = payments["weight"].copy(), np.empty((2, len(payments)))
    count, totals, series = len(payments), np.zeros(len(payments)), np.empty(len(payments))
    amounts, loadings = unfixed[0], unfixed[1]
    for number, stop in enumerate(stops):
        count, _ = _unfixed_on(stop.day, payments, weights, count, bonds, unfixed)
        first, terms = first_term[number], first_term[number + 1] - first_term[number]
        series[:count] = 0.0
        for power in range(terms - 1, -1, -1):
            ratio, power_sum = RATIOS[power + 1], power_sums[first + power]
            for j in range(count):
                series[j] = series[j] * (ratio * loadings[j]) + power_sum
        for j in range(count):
            totals[j] += amounts[j] * series[j]
    return totals


@summing_kernel
def _write_power_sums(weights: Array, x: Array, terms: int, sums: Array) -> None:
    """Writes the sum of weights x x^k to sums[k], four powers at a time. It overwrites `weights`."""
    for k in range(0, terms, 4):
        s0 = s1 = s2 = s3 = 0.0
        for j in range(len(weights)):
            square = x[j] * x[j]
            even = weights[j] * square
            s0 += weights[j]
            s1 += weights[j] * x[j]
            s2 += even
            s3 += even * x[j]
            weights[j] = even * square
        sums[k], sums[k + 1], sums[k + 2], sums[k + 3] = s0, s1, s2, s3
