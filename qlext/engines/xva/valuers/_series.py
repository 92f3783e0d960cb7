"""Taylor series of exp(-loading x state), long enough for the reach of the state."""

import math
from typing import Any

import numpy as np

from qlext.arrays import Array
from qlext.numerics import lanes
from qlext.numerics.kernels import lean_inline

ACCURACY = 1e-10  # relative to the gross amounts, where the state is at its reach
MAX_TERMS = 128
# By the number of terms, the largest |loading| x reach that they serve.
RADII = np.array([0.0, *((ACCURACY * math.factorial(terms)) ** (1 / terms) for terms in range(1, MAX_TERMS + 1))])
RATIOS = np.array([1.0, *(-1.0 / power for power in range(1, MAX_TERMS + 4))])  # of each term to the one before


@lean_inline
def terms_for(radius: float) -> int:
    terms = 1
    while terms < MAX_TERMS and radius > RADII[terms]:
        terms += 1
    return terms


@lean_inline
def write_series(amount: float, loading: float, terms: int, coefficients: Array, first: int) -> None:
    """Those of amount x exp(-loading x state), from the constant up."""
    coefficients[first] = amount
    for power in range(1, terms):
        amount *= loading * RATIOS[power]
        coefficients[first + power] = amount


@lean_inline
def polynomial(coefficients: Array, first: int, end: int, state: Any) -> Any:
    """On lanes, with the coefficients from `first` up to `end`, of which there is at least one."""
    value = lanes.filled(coefficients[np.uint64(end - 1)])
    for term in range(end - 2, first - 1, -1):
        value = value * state + coefficients[np.uint64(term)]
    return value
