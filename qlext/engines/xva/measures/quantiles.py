"""High quantiles of many rows, and their errors, from the upper tails of paths that arrive in pieces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qlext.arrays import Array

_MARGIN = 5.0  # standard deviations of a piece's share of the tail; a piece that has more is a chance of under 1e-7
_MANY = 4096  # paths, from which single precision is far finer than a quantile's error, and halves the memory
_SLACK = 1.1
_FEW = 16  # paths beyond a quantile, below which their spread over the replicates says too little


@dataclass(frozen=True, eq=False)
class Tail:
    """The largest values of each row among `paths` paths: enough for any quantile from 1 - `share` up."""

    pieces: tuple[Array, ...]
    paths: int
    share: float

    @classmethod
    def of(cls, values: Array, share: float) -> "Tail":
        """From values as [row, path], which it sorts in place."""
        values.sort(axis=1)
        return cls((values[:, -kept_of(values.shape[1], share) :].copy(),), values.shape[1], share)

    def __add__(self, other: "Tail") -> "Tail":
        return Tail(self.pieces + other.pieces, self.paths + other.paths, self.share)

    def compact(self) -> "Tail":
        """Without what cannot matter, once there is enough of that to pay for the sorting."""
        is_small = sum(piece.shape[1] for piece in self.pieces) <= _SLACK * kept_of(self.paths, self.share)
        return self if is_small else Tail((self.largest(),), self.paths, self.share)

    def largest(self) -> Array:
        values = np.concatenate(self.pieces, axis=1)
        values.sort(axis=1)
        return values[:, -kept_of(self.paths, self.share) :].copy()


def number_type(paths: int) -> np.dtype[Any]:
    """For the tails of a run of so many paths."""
    return np.dtype(np.float32 if paths > _MANY else np.float64)


def kept_of(paths: int, share: float) -> int:
    expected = share * paths
    return min(math.ceil(expected + _MARGIN * math.sqrt(expected)) + 4, paths)


class Quantile(NamedTuple):
    """By row."""

    value: Array
    error: Array

    def floored(self) -> "Quantile":
        """At zero. Far below it there is no doubt left."""
        return Quantile(np.maximum(self.value, 0.0), np.clip(self.error + self.value / 3, 0.0, self.error))


def quantiles(tails: Sequence[Tail], levels: Sequence[float]) -> list[Quantile]:
    """At each level, interpolated as `numpy.quantile` does, from the tails of equal independent replicates.

    The error is that of the count of paths beyond the quantile, times the distance between paths near it.
    """
    by_replicate = np.stack([tail.largest() for tail in tails], axis=1).astype(float)  # [row, replicate, rank]
    descending = np.sort(by_replicate.reshape(len(by_replicate), -1), axis=1)[:, ::-1]
    paths, results = sum(tail.paths for tail in tails), []
    for level in levels:
        rank = (1 - level) * (paths - 1)
        upper, lower = (descending[:, place].astype(float) for place in (math.floor(rank), math.ceil(rank)))
        value = upper + (rank % 1) * (lower - upper)
        counts = (by_replicate > value[:, None, None]).sum(axis=2)
        beyond = max((1 - level) * paths, 0.25)
        count_error = counts.std(axis=1, ddof=1) * math.sqrt(len(tails))
        if beyond < _FEW:
            count_error = np.maximum(count_error, math.sqrt(beyond))
        # In a tail, distances between paths go as one over the rank, so a wide window is read on a log scale.
        window = max(2 * math.sqrt(beyond * level), _FEW / 2)
        first = max(round(beyond - window), 1)
        last = min(round(first + 2 * window), descending.shape[1])
        per_log_rank = (descending[:, first - 1] - descending[:, last - 1]) / math.log((last - 0.5) / (first - 0.5))
        results.append(Quantile(value, per_log_rank * count_error / beyond))
    return results
