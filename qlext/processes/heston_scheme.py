"""The time stepping of Heston-CIR-CIR: variance and rates, and the part of the spot's noise that they explain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.numerics import square_root
from qlext.numerics.correlation import cholesky
from qlext.numerics.kernels import kernel
from qlext.numerics.piecewise import decay_integral
from qlext.processes.cir import CirProcess

# The rows that `Scheme` gives: three levels, their integrals, and the spot's explained noise.
VARIANCE, DOMESTIC, FOREIGN, TOTAL_VARIANCE, DOMESTIC_AREA, FOREIGN_AREA, EXPLAINED = range(7)


class Scheme(NamedTuple):
    """Quadratic-exponential steps, which stay accurate where the Feller condition fails.

    Given the result, log spot is Gaussian with variance `unexplained` x total variance. A factor that does not
    move draws no numbers, and its correlations with the spot go into that share.
    """

    starts: Array
    tables: Array  # [factor, step, coefficient]
    sources: IntArray  # each factor's row in the normals, or -1
    loadings: Array  # [variance, domestic, foreign, spot] on the normals
    quanto: float
    boosts: Array
    unexplained: float
    places: IntArray

    @classmethod
    def of(cls, factors: Sequence[CirProcess], correlation: Array, lengths: Array, places: IntArray) -> "Scheme":
        """`correlation` is in the order variance, domestic rate, foreign rate, spot."""
        moving = np.flatnonzero([factor.is_random for factor in factors])
        kept = np.append(moving, 3)
        lower, loadings = cholesky(np.ascontiguousarray(correlation[np.ix_(kept, kept)])), np.zeros((4, len(moving)))
        loadings[kept] = lower[:, :-1]
        sources = np.full(3, -1)
        sources[moving] = np.arange(len(moving))
        # The variance's shock has decayed by the end of the step; the spot feels it whole.
        boosts = np.sqrt(lengths / decay_integral(2 * factors[0].speed, lengths))
        starts, tables = np.array([f.x0 for f in factors]), np.array([f.step_table(lengths) for f in factors])
        return cls(starts, tables, sources, loadings, float(correlation[2, 3]), boosts, lower[-1, -1] ** 2, places)

    @property
    def random_factors(self) -> int:
        return self.loadings.shape[1]

    def __call__(self, normals: Array) -> Array:
        """[output time, row, path] from normals as [step, at least `random_factors`, path]."""
        return _simulate(self, normals)


@kernel
def _simulate(scheme: Scheme, normals: Array) -> Array:
    paths = normals.shape[2]
    out, state, work = np.empty((len(scheme.places), 7, paths)), np.zeros((7, paths)), np.empty((4, paths))
    for factor in range(3):
        state[factor] = scheme.starts[factor]
    done = 0
    for output, place in enumerate(scheme.places):
        for number in range(done, place):
            advance(scheme, number, normals[number], state, work)
        done = place
        for row in range(7):
            for p in range(paths):
                out[output, row, p] = state[row, p]
    return out


@kernel
def advance(scheme: Scheme, number: int, normals: Array, state: Array, work: Array) -> None:
    """Takes `state` [row, path] through one of the steps. `work` is four rows of scratch."""
    paths, sources, loadings, boost = state.shape[1], scheme.sources, scheme.loadings, scheme.boosts[number]
    driver, area, shock, root = work[0], work[1], work[2], work[3]
    for factor in range(3):
        step, source, x = scheme.tables[factor, number], sources[factor], state[factor]
        if source < 0:
            new = step[square_root.DECAY] * x[0] + step[square_root.MEAN]
            area[:] = step[square_root.AREA_ON_ENDS] * (x[0] + new) + step[square_root.AREA]
            x[:] = new
        else:
            # Girsanov: the foreign rate is plain CIR in a normal that lags by the quanto drift.
            lag = -scheme.quanto if factor == FOREIGN else 0.0
            for p in range(paths):
                driver[p] = lag * root[p] if factor == FOREIGN else 0.0
            for j in range(source + 1):
                loading, normal = loadings[factor, j], normals[j]
                for p in range(paths):
                    driver[p] += loading * normal[p]
            square_root.advance(step, driver, x, area, shock)
            loading, normal, explained = loadings[3, source], normals[source], state[EXPLAINED]
            if factor == VARIANCE:
                for p in range(paths):
                    explained[p] += loading * boost * shock[p]
            else:
                for p in range(paths):
                    explained[p] += loading * root[p] * normal[p]
        total = state[TOTAL_VARIANCE + factor]
        for p in range(paths):
            total[p] += area[p]
        if factor == VARIANCE and max(sources[DOMESTIC], sources[FOREIGN]) >= 0:
            for p in range(paths):
                root[p] = np.sqrt(max(area[p], 0.0))
