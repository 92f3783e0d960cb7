"""Heston-CIR-CIR on the days of an exposure run."""

from dataclasses import dataclass

import numpy as np

from qlext.arrays import Array, IntArray
from qlext.numerics.bridge import BridgedNormals
from qlext.numerics.kernels import kernel
from qlext.numerics.sampling import Block
from qlext.processes import heston_scheme as rows
from qlext.processes.heston_scheme import Scheme
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE, Scenarios

_LONGEST_STEP = 16  # days


def step_days(days: IntArray) -> IntArray:
    """`days`, with steps between them that double from one day to 16 and are at most 1/16 of the time gone by."""
    steps = [0]
    while steps[-1] < days[-1]:
        steps.append(steps[-1] + (1 << (min(max(steps[-1] // 16, 1), _LONGEST_STEP).bit_length() - 1)))
    return np.union1d(steps[:-1], days).astype(np.int64)


@dataclass(frozen=True, eq=False)
class HestonScenarios:
    """Steps are whole days, so the Brownian motions are the same whichever days are asked for. Two runs then differ
    only by the scheme's error, and an increment or a bump has little noise.

    The `scheme` gives every step, of which those at `places` are kept.
    """

    log_spot: float
    scheme: Scheme
    normals: BridgedNormals
    places: IntArray
    shifts: Array  # [time, domestic or foreign]

    def __call__(self, block: Block) -> Scenarios:
        normals = self.normals(block)
        steps = self.scheme(normals)
        factors = _factors(steps, normals, self.scheme.unexplained, self.places, self.shifts, self.log_spot)
        return Scenarios(factors, np.exp(-factors[:, LOG_ACCOUNT, 0]), steps[self.places, rows.VARIANCE])


@kernel
def _factors(steps: Array, normals: Array, unexplained: float, places: IntArray, shifts: Array, start: float) -> Array:
    paths = steps.shape[2]
    factors, own, done = np.zeros((len(places), 3, 2, paths)), np.zeros(paths), 0
    for time, place in enumerate(places):
        for step in range(done, place):
            before, after = steps[step, rows.TOTAL_VARIANCE], steps[step + 1, rows.TOTAL_VARIANCE]
            for p in range(paths):
                own[p] += np.sqrt(unexplained * max(after[p] - before[p], 0.0)) * normals[step, -1, p]
        done, now, out = place, steps[place], factors[time]
        for currency in range(2):
            for p in range(paths):
                out[STATE, currency, p] = now[rows.DOMESTIC + currency, p]
                out[LOG_ACCOUNT, currency, p] = now[rows.DOMESTIC_AREA + currency, p] - shifts[time, currency]
        for p in range(paths):
            noise = now[rows.EXPLAINED, p] + own[p] - now[rows.TOTAL_VARIANCE, p] / 2
            out[LOG_SPOT, 1, p] = max(start + out[LOG_ACCOUNT, 0, p] - out[LOG_ACCOUNT, 1, p] + noise, -690.0)
    return factors
