"""Payments that have not fixed, as polynomials in their currency's state.

A payment is worth amount x exp(-loading x state). Around a centre, the Taylor series of all payments add up to one.
Where the loadings are too far apart for one series, as at 50 years with a high volatility, a day has several pieces.
"""

import math
from typing import NamedTuple

import numpy as np

from qlext.arrays import Array, IntArray, Records
from qlext.engines.xva.bonds import Bonds, bond
from qlext.numerics.kernels import exp, inline, kernel, summing_kernel

_ACCURACY = 1e-10  # relative to the gross amounts, where the state is at its reach
_MAX_TERMS = 20
# The largest |loading - centre| x reach that 4, 8, ... terms serve.
_RADII = tuple((_ACCURACY * math.factorial(terms)) ** (1 / terms) for terms in range(4, _MAX_TERMS + 1, 4))
_TAYLOR = tuple((-1.0) ** power / math.factorial(power) for power in range(_MAX_TERMS))
_MAX_PIECES = 64  # on each side of zero; an exponent that needs more has overflowed


class Polynomials(NamedTuple):
    """At a stop, the sum over its pieces of exp(-centre x state) x a polynomial in the state."""

    first_piece: IntArray  # by stop, and one more
    centre: Array  # by piece
    first_term: IntArray  # by piece, and one more
    coefficients: Array  # by term, from the constant up, in fours


def polynomials(payments: Records, stops: Records, bonds: Bonds) -> Polynomials:
    return Polynomials(*_expand(payments[_latest_first(payments)], stops, bonds))


def contract(payments: Records, stops: Records, bonds: Bonds, layout: Polynomials, power_sums: Array) -> Array:
    """For each payment, its own coefficients times `power_sums`, added over the stops."""
    order, totals = _latest_first(payments), np.empty(len(payments))
    totals[order] = _contract(payments[order], stops, bonds, layout, power_sums)
    return totals


def _latest_first(payments: Records) -> IntArray:
    """So that those not yet fixed on any day come first."""
    return np.argsort(-np.minimum(payments["fixing"], payments["pay"] - 1), kind="stable")


@kernel
def _unfixed_on(day: int, payments: Records, count: int, bonds: Bonds, amounts: Array, loadings: Array) -> int:
    """Writes those of the first `count` payments that have not fixed, and returns how many they are."""
    while count and min(payments[count - 1].fixing, payments[count - 1].pay - 1) < day:
        count -= 1
    for j in range(count):
        payment = payments[j]
        log_a, loading = bond(bonds, day, payment.begin if payment.end == payment.pay else payment.pay)
        if payment.end != payment.pay:
            to_begin, on_begin = bond(bonds, day, payment.begin)
            to_end, on_end = bond(bonds, day, payment.end)
            log_a, loading = log_a + to_begin - to_end, loading + on_begin - on_end
        amounts[j], loadings[j] = log_a, loading
    for j in range(count):
        amounts[j] = exp(amounts[j])
    for j in range(count):
        amounts[j] *= payments[j].weight
    return count


@inline
def _piece_of(loading: float, reach: float) -> float:
    return min(max(np.rint(loading * (reach / (2 * _RADII[-1]))), -_MAX_PIECES), _MAX_PIECES)


@kernel
def _select(piece: float, reach: float, centre: float, amounts: Array, loadings: Array, out: Array) -> float:
    """Writes the amounts of one piece, zero for the others, and the loadings less its centre. Returns its radius."""
    radius = 0.0
    for j in range(len(amounts)):
        is_in = _piece_of(loadings[j], reach) == piece
        out[0, j] = amounts[j] if is_in else 0.0
        out[1, j] = loadings[j] - centre if is_in else 0.0
    for j in range(len(amounts)):
        radius = max(radius, abs(out[1, j]))
    return radius * reach


@kernel
def _expand(payments: Records, stops: Records, bonds: Bonds) -> tuple[IntArray, Array, IntArray, Array]:
    amounts, loadings, selected = np.empty(len(payments)), np.empty(len(payments)), np.empty((2, len(payments)))
    first_piece, centres, first_term, coefficients = [0], [0.0][:0], [0], [0.0][:0]
    count, sums = len(payments), np.empty(_MAX_TERMS)
    for stop in stops:
        count = _unfixed_on(stop.day, payments, count, bonds, amounts, loadings)
        if count:
            lowest, highest = loadings[:count].min(), loadings[:count].max()
            for piece in range(int(_piece_of(lowest, stop.reach)), int(_piece_of(highest, stop.reach)) + 1):
                centre = piece * 2 * _RADII[-1] / stop.reach if piece else 0.0
                radius = _select(piece, stop.reach, centre, amounts[:count], loadings[:count], selected)
                terms = 4
                while terms < _MAX_TERMS and radius > _RADII[terms // 4 - 1]:
                    terms += 4
                sums[:] = 0.0
                add_power_sums(selected[0, :count], selected[1, :count], sums[:terms])
                for power in range(terms):
                    coefficients.append(_TAYLOR[power] * sums[power])
                centres.append(centre)
                first_term.append(len(coefficients))
        first_piece.append(len(centres))
    return np.array(first_piece), np.array(centres), np.array(first_term), np.array(coefficients)


@kernel
def _contract(payments: Records, stops: Records, bonds: Bonds, layout: Polynomials, power_sums: Array) -> Array:
    amounts, loadings, selected = np.empty(len(payments)), np.empty(len(payments)), np.empty((2, len(payments)))
    count, totals, series = len(payments), np.zeros(len(payments)), np.empty(len(payments))
    coefficients = np.empty(_MAX_TERMS)
    for number, stop in enumerate(stops):
        count = _unfixed_on(stop.day, payments, count, bonds, amounts, loadings)
        for piece in range(layout.first_piece[number], layout.first_piece[number + 1]):
            centre, first, end = layout.centre[piece], layout.first_term[piece], layout.first_term[piece + 1]
            _select(_piece_of(centre, stop.reach), stop.reach, centre, amounts[:count], loadings[:count], selected)
            for power in range(end - first):
                coefficients[power] = _TAYLOR[power] * power_sums[first + power]
            horner(coefficients[: end - first], selected[1, :count], series[:count])
            for j in range(count):
                totals[j] += selected[0, j] * series[j]
    return totals


@inline
def horner(coefficients: Array, x: Array, out: Array) -> None:
    """The polynomial with `coefficients` from the constant up, which come in fours."""
    k = len(coefficients) - 4
    c0, c1, c2, c3 = coefficients[k], coefficients[k + 1], coefficients[k + 2], coefficients[k + 3]
    for p in range(len(out)):
        out[p] = ((c3 * x[p] + c2) * x[p] + c1) * x[p] + c0
    while k:
        k -= 4
        c0, c1, c2, c3 = coefficients[k], coefficients[k + 1], coefficients[k + 2], coefficients[k + 3]
        for p in range(len(out)):
            out[p] = (((out[p] * x[p] + c3) * x[p] + c2) * x[p] + c1) * x[p] + c0


@inline
def evaluate(polynomials: Polynomials, stop: int, state: Array, scratch: Array, out: Array) -> None:
    """Writes the value at one stop."""
    first_term, first, end = polynomials.first_term, polynomials.first_piece[stop], polynomials.first_piece[stop + 1]
    if end == first + 1 and polynomials.centre[first] == 0.0:
        horner(polynomials.coefficients[first_term[first] : first_term[end]], state, out)
        return
    out[:] = 0.0
    for piece in range(first, end):
        horner(polynomials.coefficients[first_term[piece] : first_term[piece + 1]], state, scratch)
        centre = polynomials.centre[piece]
        for p in range(len(out)):
            out[p] += scratch[p] * exp(-centre * state[p])


@summing_kernel
def add_power_sums(weights: Array, x: Array, sums: Array) -> None:
    """Adds the sum of weights x x^k to sums[k], for a multiple of four powers. It overwrites `weights`."""
    for k in range(0, len(sums), 4):
        s0 = s1 = s2 = s3 = 0.0
        for p in range(len(weights)):
            square = x[p] * x[p]
            even = weights[p] * square
            s0 += weights[p]
            s1 += weights[p] * x[p]
            s2 += even
            s3 += even * x[p]
            weights[p] = even * square
        sums[k] += s0
        sums[k + 1] += s1
        sums[k + 2] += s2
        sums[k + 3] += s3
