"""How a state decays under a speed of mean reversion that steps with time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qlext.arrays import Array, Numbers
from qlext.numerics.piecewise import decay_integral


class Reversion(NamedTuple):
    """`speeds[i]` applies up to `times[i]` (years), and the last after the last time. Speeds may be negative."""

    speeds: Sequence[float]
    times: Sequence[float] = ()

    def speed(self, time: Numbers) -> Array:
        return np.array(self.speeds)[np.searchsorted(self.times, time)]

    def integral(self, start: Numbers, end: Numbers) -> Array:
        """Of the speed."""
        if not self.times:
            return self.speeds[0] * np.subtract(end, start)
        return self._spans(start, end) @ np.array(self.speeds)

    def decay(self, start: Numbers, end: Numbers) -> Array:
        """The share of the state at `start` that is left at `end`."""
        return np.exp(-self.integral(start, end))

    def loading(self, start: Numbers, end: Numbers) -> Array:
        """The integral of `decay(start, time)` over the times up to `end`. It is negative if `end` comes first."""
        if not self.times:
            return decay_integral(self.speeds[0], np.subtract(end, start))
        spans = self._spans(start, end)
        reverted = spans * self.speeds
        earlier = np.cumsum(reverted, axis=-1) - reverted
        later = reverted.sum(axis=-1, keepdims=True) - earlier - reverted
        on_the_way = np.where(spans > 0, earlier, later)  # from `start` to each piece
        return (np.exp(-on_the_way) * decay_integral(np.array(self.speeds), spans)).sum(axis=-1)

    def _spans(self, start: Numbers, end: Numbers) -> Array:
        """[..., piece]: the years from `start` to `end` that lie in each piece."""
        lows, highs = np.array((-np.inf, *self.times)), np.array((*self.times, np.inf))
        first, last = (np.clip(np.asarray(time, dtype=float)[..., None], lows, highs) for time in (start, end))
        return last - first
