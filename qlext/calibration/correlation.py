"""Correlations from history, and the repair of a matrix that is not positive semi-definite."""

import itertools

import numpy as np
import pandas as pd
import QuantLib as ql

from qlext import checks
from qlext.arrays import Array
from qlext.calibration.result import Calibration, comparison
from qlext.errors import InputError
from qlext.numerics.correlation import Correlation, correlation_matrix, correlation_pairs, unchecked_matrix

_HIGHAM = getattr(ql.SalvagingAlgorithm, "Higham", 4)  # QuantLib 1.36 has the method, but no name for it
_SQUARE_ROOT_FACTORS = ("variance", "domestic_rate", "foreign_rate")
_MIN_CHANGES = 10


def estimate_correlation(history: pd.DataFrame, *, step: int = 1, repair: bool = False) -> Calibration[pd.DataFrame]:
    """Estimate the correlations of a process's factors from the changes in their histories.

    Parameters
    ----------
    history : pandas.DataFrame
        Levels by date, with a column for each factor, named as in the process. "FX:EUR" (base currency per euro) and
        "spot" change by their logarithm. "variance", "domestic_rate" and "foreign_rate" change by their square root,
        unless they are ever negative. Any other, such as "IR:USD", changes by its level. Each pair of factors uses the
        dates that both have, and needs ten changes.
    step : int, default 1
        The rows over which a change is taken, without overlap. On business days, 5 gives weekly changes.
    repair : bool, default False
        Gaps in the history can leave a matrix that is not positive semi-definite. That is an error, unless this asks
        for `repair_correlation`.

    Returns
    -------
    Calibration
        Its `model` is the matrix, as a labelled DataFrame. Its `table` has a row for each pair, by `factor` and `with`:
        the estimate as `market`, the matrix's entry as `model`, and the `error` that a repair made.
    """
    if not isinstance(history, pd.DataFrame) or history.shape[1] < 2:
        raise InputError("history must be a DataFrame with a column for each of two or more factors")
    checks.whole("step", step, 1)
    levels = pd.DataFrame({name: _driven_level(str(name), column) for name, column in history.sort_index().items()})
    pairs = {}
    for pair in itertools.combinations(levels, 2):
        changes = levels[list(pair)].dropna().iloc[::step].diff().dropna()
        if len(changes) < _MIN_CHANGES or not changes.std().all():
            raise InputError(
                f"{pair[0]} and {pair[1]} have {len(changes)} changes in common, or one never moves; "
                f"give at least {_MIN_CHANGES}"
            )
        pairs[pair] = float(np.clip(changes.corr().iloc[0, 1], -1, 1))
    if repair:
        return repair_correlation(pairs)
    matrix = correlation_matrix(pairs, list(levels))
    return _result(list(levels), matrix, matrix)


def repair_correlation(correlation: Correlation) -> Calibration[pd.DataFrame]:
    """The positive semi-definite correlation matrix that is nearest to a given one, by QuantLib's Higham method.

    Parameters
    ----------
    correlation : dict or pandas.DataFrame
        By pair, such as ``{("IR:USD", "FX:EUR"): -0.2}``, or a matrix with such labels. A pair left out is zero, and
        may be moved too. A valid matrix stays as it is.

    Returns
    -------
    Calibration
        Its `model` is the matrix, as a labelled DataFrame. Its `table` has a row for each pair, by `factor` and `with`:
        the given value as `market`, the repaired one as `model`, and the move as `error`.
    """
    names = list(dict.fromkeys(name for pair, _ in correlation_pairs(correlation) for name in pair))
    given = repaired = unchecked_matrix(correlation, names)
    if len(names) and np.linalg.eigvalsh(given)[0] < -1e-10:
        root = np.array([list(row) for row in ql.pseudoSqrt(ql.Matrix(given.tolist()), _HIGHAM)])
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        repaired = root @ root.T
        np.fill_diagonal(repaired, 1.0)
    return _result(names, given, repaired)


def _driven_level(name: str, column: pd.Series) -> pd.Series:
    is_spot = name.startswith("FX:") or name == "spot"
    checks.finite_array(f"the {name} history", column.dropna(), 0.0 if is_spot else -np.inf)
    if is_spot:
        return np.log(column)
    return np.sqrt(column) if name in _SQUARE_ROOT_FACTORS and column.min() >= 0 else column


def _result(names: list[str], given: Array, used: Array) -> Calibration[pd.DataFrame]:
    rows, columns = np.triu_indices(len(names), 1)
    pairs = pd.MultiIndex.from_arrays([np.take(names, rows), np.take(names, columns)], names=["factor", "with"])
    table = pd.DataFrame(comparison(given[rows, columns], used[rows, columns]), pairs)
    return Calibration(pd.DataFrame(used, names, names), table)
