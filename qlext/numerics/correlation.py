"""Correlation matrices: reading them from pairs or a table, checking them and factoring them."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from qlext import checks
from qlext.arrays import Array
from qlext.errors import InputError
from qlext.numerics.kernels import kernel

Correlation: TypeAlias = Mapping[tuple[str, str], float] | pd.DataFrame | None


def correlation_matrix(correlation: Correlation, factors: Sequence[str]) -> Array:
    """The valid matrix over `factors`. A pair left out is zero."""
    matrix = unchecked_matrix(correlation, factors)
    smallest = np.linalg.eigvalsh(matrix)[0] if len(matrix) else 0.0
    if smallest < -1e-10:
        raise InputError(
            f"correlation is not positive semi-definite: its smallest eigenvalue is {smallest:.4g}. "
            "Correct it, or use qlext.repair_correlation, which reports what it moves"
        )
    return matrix


def unchecked_matrix(correlation: Correlation, factors: Sequence[str]) -> Array:
    """The symmetric matrix over `factors`, which may have negative eigenvalues."""
    position = {factor: index for index, factor in enumerate(factors)}
    matrix, given = np.eye(len(factors)), np.eye(len(factors), dtype=bool)
    for (first, second), value in correlation_pairs(correlation):
        i, j = (position[checks.one_of("a factor in correlation", name, factors)] for name in (first, second))
        name = f"the correlation of {first} and {second}"
        value = checks.between(name, round(checks.finite(name, value), 14), -1, 1)
        if given[i, j] and abs(matrix[i, j] - value) > 1e-10:
            raise InputError(f"{name} is both {matrix[i, j]} and {value}; give a symmetric matrix with unit diagonal")
        if i != j:
            matrix[i, j] = matrix[j, i] = value
            given[i, j] = given[j, i] = True
    return matrix


def correlation_pairs(correlation: Correlation) -> list[tuple[tuple[str, str], float]]:
    if correlation is None:
        return []
    if isinstance(correlation, pd.DataFrame):
        return [((row, column), value) for column in correlation for row, value in correlation[column].items()]
    if not isinstance(correlation, Mapping) or not all(isinstance(k, tuple) and len(k) == 2 for k in correlation):
        raise InputError(f"correlation is {correlation!r}; give {{(factor, factor): value}} or a labelled DataFrame")
    return list(correlation.items())


@kernel
def cholesky(covariance: Array) -> Array:
    """The lower factor of a positive semi-definite matrix: a variable that earlier ones explain gets a zero column."""
    size = len(covariance)
    lower = np.zeros((size, size))
    for j in range(size):
        pivot = covariance[j, j]
        for k in range(j):
            pivot -= lower[j, k] ** 2
        if pivot <= 1e-11 * covariance[j, j] or pivot <= 0.0:
            continue
        lower[j, j] = np.sqrt(pivot)
        for i in range(j + 1, size):
            rest = covariance[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = rest / lower[j, j]
    return lower
