"""A conditional mean in a few variables, by least squares on piecewise-linear tables.

The function is linear in every variable, plus a table on the direction in which it bends most, plus tables on that
direction and each of up to three others. Noise of known zero mean is fitted beside it and left out, which takes most
of the variance from the fit (hedged Monte Carlo).
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import ndtr

from qlext.arrays import Array, BoolArray, IntArray
from qlext.numerics.kernels import inline, kernel

_LEAD_KNOTS, _PARTNER_KNOTS = 21, (7, 4, 4)
_NOISELESS_KNOTS = 40  # of the lead, for targets without hedges: payoffs, which may jump
_TRIAL_KNOTS = (9, 4)  # of a table that only ranks partners
_TRIAL_SAMPLES = 4096
_SAMPLES_PER_KNOT, _SAMPLES_PER_PARTNER = 50, 600
_REACH = 2.9  # of the outer knots, in normal scores
_STIFFNESS, _RIDGE = 0.3, 1e-4  # each in units of one sample's weight


class Samples(NamedTuple):
    """`variables` and `hedges` are [row, sample]. Given the variables, each hedge has a mean of zero."""

    variables: Array
    hedges: Array
    targets: Array
    weights: Array

    def take(self, chosen: slice | BoolArray) -> "Samples":
        return Samples(*(np.ascontiguousarray(part[..., chosen]) for part in self))


class _Basis(NamedTuple):
    """The coefficients are in this order: the lead's table, each partner's, the linear terms, and each hedge's."""

    axes: Array  # [axis, variable]; the first is the lead
    knots: Array  # [axis, knot], of which `counts` are in use
    counts: IntArray
    linear_terms: int

    @classmethod
    def on(cls, axes: Sequence[Array], most_knots: Sequence[int], variables: Array, linear_terms: int) -> "_Basis":
        knots, counts = np.zeros((len(axes), max(most_knots))), np.zeros(len(axes), np.int64)
        for number, axis in enumerate(axes):
            own = _knots(axis @ variables, most_knots[number])
            knots[number, : len(own)], counts[number] = own, len(own)
        return cls(np.array(axes), knots, counts, linear_terms)

    def size(self, hedges: int) -> int:
        return int(self.counts[0] * (1 + self.counts[1:].sum() + hedges) + self.linear_terms)

    def solve(self, samples: Samples) -> Array:
        size = self.size(len(samples.hedges))
        gram, moments = _normal_equations(self, samples, size)
        gram += gram.T - np.diag(gram.diagonal() - _RIDGE)
        lead, start = _bending(self.knots[0, : self.counts[0]]), self.counts[0]
        gram[:start, :start] += lead
        for knots, count in zip(self.knots[1:], self.counts[1:], strict=True):
            table = slice(start, start + count * len(lead))
            gram[table, table] += np.kron(np.eye(count), lead) + np.kron(_bending(knots[:count]), np.eye(len(lead)))
            start = table.stop
        for first in range(start + self.linear_terms, size, len(lead)):
            gram[first : first + len(lead), first : first + len(lead)] += lead
        return linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), moments, check_finite=False)

    def residuals(self, samples: Samples) -> Array:
        return samples.targets - _evaluate(self, self.solve(samples), samples.variables, samples.hedges)


@dataclass(frozen=True, eq=False)
class Surface:
    """The fitted function. It stays within the range of the targets, and has their weighted mean less the hedges'."""

    centres: Array
    scales: Array  # they standardise the variables, and are zero for one that does not vary
    hedge_scales: Array
    basis: _Basis
    coefficients: Array
    level: float
    low: float
    high: float

    @classmethod
    def fit(cls, samples: Samples, ordinary: int) -> "Surface":
        """The first `ordinary` variables are smoothly distributed; the others may take few values."""
        variables, targets, weights = samples.variables, samples.targets, samples.weights / samples.weights.mean()
        centres, level = variables.mean(axis=1), float(np.average(targets, weights=weights))
        scales = _inverse(variables.std(axis=1), 1e-10 * np.abs(centres) + 1e-14)
        is_enough = len(targets) >= 4 * _SAMPLES_PER_KNOT
        hedge_scales = is_enough * _inverse(samples.hedges.std(axis=1), 1e-10)
        standard = Samples(
            variables=(variables - centres[:, None]) * scales[:, None],
            hedges=samples.hedges * hedge_scales[:, None],
            targets=targets - level,
            weights=weights,
        )
        axes = _axes(standard.take(slice(_TRIAL_SAMPLES)), np.flatnonzero(scales), ordinary)
        most = _LEAD_KNOTS if len(samples.hedges) else _NOISELESS_KNOTS
        lead_knots = min(max(len(targets) // _SAMPLES_PER_KNOT, 2), most)
        basis = _Basis.on(axes, (lead_knots, *_PARTNER_KNOTS), standard.variables, len(variables))
        surface = cls(centres, scales, hedge_scales, basis, basis.solve(standard), level, targets.min(), targets.max())
        return surface._with_its_mean(variables, weights)

    def __call__(self, variables: Array) -> Array:
        return np.clip(self._unbounded(variables), self.low, self.high)

    def gains(self, variables: Array, hedges: Array) -> Array:
        """The part of each sample's target that its hedges explain."""
        hedged = _evaluate(
            self.basis, self.coefficients, self._standard(variables), hedges * self.hedge_scales[:, None]
        )
        return hedged + self.level - self._unbounded(variables)

    def _standard(self, variables: Array) -> Array:
        return np.ascontiguousarray((variables - self.centres[:, None]) * self.scales[:, None])

    def _unbounded(self, variables: Array) -> Array:
        no_hedges = np.empty((0, variables.shape[1]))
        return self.level + _evaluate(self.basis, self.coefficients, self._standard(variables), no_hedges)

    def _with_its_mean(self, variables: Array, weights: Array) -> "Surface":
        """Moved so that the bounds take nothing from its mean."""
        unbounded, shift = self._unbounded(variables), 0.0
        for _ in range(6):
            bounded = np.clip(unbounded + shift, self.low, self.high)
            inside = float(np.mean((bounded > self.low) & (bounded < self.high)))
            shift += np.mean(weights * (unbounded - bounded)) / max(inside, 0.5)
        return replace(self, level=self.level + shift)


def _inverse(sizes: Array, least: Array | float) -> Array:
    return np.divide(1.0, sizes, out=np.zeros(len(sizes)), where=sizes > least)


def _axes(samples: Samples, varying: IntArray, ordinary: int) -> list[Array]:
    """The lead and its partners, each the best of the variables and of the linear fit's directions."""
    variables, count = samples.variables, len(samples.variables)
    terms = np.vstack([variables, samples.hedges])
    slopes = np.linalg.solve(terms @ terms.T + 0.1 * np.eye(len(terms)), terms @ samples.targets)[:count]
    is_ordinary = np.arange(count) < ordinary
    directions = [*np.eye(count)[varying], slopes * is_ordinary]
    if not is_ordinary.all():
        directions += [slopes * ~is_ordinary, slopes]
    candidates = _distinct(directions, variables)
    if not candidates:
        return [np.zeros(count)]
    by_lead = [_Basis.on([axis], [_LEAD_KNOTS], variables, count).residuals(samples) for axis in candidates]
    best = int(np.argmin([np.square(residuals) @ samples.weights for residuals in by_lead]))
    lead, residuals = candidates.pop(best), by_lead[best]
    # A partner that moves with the lead would leave most of its table empty.
    overlaps = [np.mean((axis @ variables) * (lead @ variables)) * (not axis[ordinary:].any()) for axis in candidates]
    partners = _distinct([axis - overlap * lead for axis, overlap in zip(candidates, overlaps, strict=True)], variables)
    trials, axes = [_Basis.on([lead, axis], _TRIAL_KNOTS, variables, 0) for axis in partners], [lead]
    for _ in range(min(len(_PARTNER_KNOTS), len(trials), len(residuals) // _SAMPLES_PER_PARTNER)):
        unexplained = Samples(variables, samples.hedges[:0], residuals, samples.weights)
        by_partner = [trial.residuals(unexplained) for trial in trials]
        best = int(np.argmin([np.square(each) @ samples.weights for each in by_partner]))
        axes.append(trials.pop(best).axes[1])
        residuals = by_partner[best]
    return axes


def _distinct(directions: list[Array], variables: Array) -> list[Array]:
    """Scaled to a variance of one, without those that stand still or repeat an earlier one."""
    covariance, kept = np.atleast_2d(np.cov(variables, bias=True)), list[Array]()
    for direction in directions:
        if (variance := direction @ covariance @ direction) > 1e-8 * (direction @ direction) + 1e-16:
            unit = direction / np.sqrt(variance)
            if all(abs(unit @ covariance @ other) < 1 - 1e-7 for other in kept):
                kept.append(unit)
    return kept


@functools.cache
def _shares(count: int) -> Array:
    return ndtr(np.linspace(-_REACH, _REACH, count))


def _knots(coordinates: Array, most: int) -> Array:
    """At quantiles. Where most samples share a value, the others still get some."""
    ordered = np.sort(coordinates).round(6)
    knots = np.unique(ordered[(_shares(most) * len(ordered)).astype(np.int64)])
    if len(knots) < most:
        values = np.unique(ordered)
        knots = np.union1d(knots, values[np.linspace(0, len(values) - 1, most - len(knots) + 2).astype(np.int64)])
        knots = knots if len(knots) <= most else knots[np.linspace(0, len(knots) - 1, most).round().astype(np.int64)]
    return knots if len(knots) > 1 else knots[0] + np.array([-1.0, 1.0])


def _bending(knots: Array) -> Array:
    """The penalty on changes of slope, which carries a table straight on through cells without samples."""
    widths = np.diff(knots)
    slopes = np.diff(np.eye(len(knots)), axis=0) / widths[:, None]
    bends = np.diff(slopes, axis=0) * (2 * widths[1:] * widths[:-1] / (widths[1:] + widths[:-1]))[:, None]
    return _STIFFNESS * bends.T @ bends


@inline
def _row(basis: _Basis, variables: Array, hedges: Array, sample: int, columns: IntArray, entries: Array) -> None:
    """One sample's row of the design, as its rising `columns` and their `entries`."""
    width, start, used, lead_cell, lead_share = basis.counts[0], 0, 0, 0, 0.0
    for axis in range(len(basis.axes)):
        coordinate, cell = 0.0, 0
        for row in range(len(variables)):
            coordinate += basis.axes[axis, row] * variables[row, sample]
        for knot in range(1, basis.counts[axis] - 1):
            cell += coordinate >= basis.knots[axis, knot]
        share = (coordinate - basis.knots[axis, cell]) / (basis.knots[axis, cell + 1] - basis.knots[axis, cell])
        if axis == 0:
            lead_cell, lead_share = cell, share
            columns[0], columns[1], entries[0], entries[1] = cell, cell + 1, 1 - share, share
            start, used = width, 2
        else:
            for side in range(2):
                weight, first = share if side else 1 - share, start + (cell + side) * width + lead_cell
                columns[used], columns[used + 1] = first, first + 1
                entries[used], entries[used + 1] = weight * (1 - lead_share), weight * lead_share
                used += 2
            start += width * basis.counts[axis]
    for row in range(basis.linear_terms):
        columns[used + row], entries[used + row] = start + row, variables[row, sample]
    start, used = start + basis.linear_terms, used + basis.linear_terms
    for row in range(len(hedges)):
        first, hedge = start + row * width + lead_cell, hedges[row, sample]
        columns[used], columns[used + 1] = first, first + 1
        entries[used], entries[used + 1] = hedge * (1 - lead_share), hedge * lead_share
        used += 2


@inline
def _empty_row(basis: _Basis, hedges: Array) -> tuple[IntArray, Array]:
    length = 4 * len(basis.axes) - 2 + basis.linear_terms + 2 * len(hedges)
    return np.empty(length, np.int64), np.empty(length)


@kernel
def _normal_equations(basis: _Basis, samples: Samples, size: int) -> tuple[Array, Array]:
    """The Gram matrix's lower triangle, and the targets' moments."""
    gram, moments = np.zeros((size, size)), np.zeros(size)
    variables, hedges = samples.variables, samples.hedges
    columns, entries = _empty_row(basis, hedges)
    for sample in range(len(samples.targets)):
        _row(basis, variables, hedges, sample, columns, entries)
        for i in range(len(columns)):
            row, weighted = np.uint64(columns[i]), samples.weights[sample] * entries[i]
            moments[row] += weighted * samples.targets[sample]
            for j in range(i + 1):
                gram[row, np.uint64(columns[j])] += weighted * entries[j]
    return gram, moments


@kernel
def _evaluate(basis: _Basis, coefficients: Array, variables: Array, hedges: Array) -> Array:
    values = np.empty(variables.shape[1])
    columns, entries = _empty_row(basis, hedges)
    for sample in range(len(values)):
        _row(basis, variables, hedges, sample, columns, entries)
        total = 0.0
        for i in range(len(columns)):
            total += coefficients[np.uint64(columns[i])] * entries[i]
        values[sample] = total
    return values
