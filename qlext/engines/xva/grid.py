"""Exposure dates, and the weights that turn exposures on them into adjustments."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import QuantLib as ql

from qlext.arrays import Array, IntArray
from qlext.errors import InputError, QlextWarning
from qlext.instruments.netting_set import Collateral
from qlext.market.dates import as_date, as_period, today

Grid: TypeAlias = str | ql.Period | Mapping[Any, Any] | Sequence[Any] | None
BUCKET_RULES = {"trapezoid": 0.5, "left": 1.0, "right": 0.0}  # the weight of a bucket's left end
MAX_DATES = 20_000
_MAX_FLOW_DATES = 128


@dataclass(frozen=True, eq=False)
class Points:
    """Moments at which trades are valued, in order. Flows paid after `cutoff` count.

    The cutoff is the day itself, or the day before for the instant before that day's flows are paid.
    """

    code: IntArray

    @classmethod
    def on(cls, days: IntArray, before_flows: IntArray | None = None) -> "Points":
        return cls(np.union1d(2 * days, [] if before_flows is None else 2 * before_flows - 1).astype(np.int64))

    @property
    def day(self) -> IntArray:
        return (self.code + 1) // 2

    @property
    def cutoff(self) -> IntArray:
        return self.code // 2

    def __len__(self) -> int:
        return len(self.code)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Default times (`nodes`), and for each the `points` at which the close-out and the collateral are valued."""

    nodes: Points
    points: Points
    close_out: IntArray
    margin: IntArray
    left_weight: float

    @classmethod
    def build(cls, grid: Grid, rule: str, events: IntArray, sizes: Array, collateral: Collateral | None) -> "Timeline":
        """`events` are the days on which the value jumps, by about `sizes`."""
        lag = collateral.margin_period_days if collateral else 0
        ahead = lag if collateral and collateral.close_out == "after_default" else 0
        shifts = np.unique([-ahead, lag - ahead])
        maturity = int(events.max(initial=0))
        jumps = np.add.outer(shifts, events).ravel()
        last = int(jumps.max(initial=0))
        if grid is None:
            largest = events[np.argsort(-sizes, kind="stable")[:_MAX_FLOW_DATES]]
            days = np.concatenate([_default_days(last, bool(lag)), np.add.outer(shifts, largest).ravel()])
        else:
            days = _given_days(grid, last, maturity)
        days = np.union1d(days[days > 0], [0]).astype(np.int64)
        if len(days) > MAX_DATES + 1:
            raise InputError(f"grid has {len(days) - 1:,} dates; the limit is {MAX_DATES:,}")
        # The trapezium rule takes each bucket's right end just before its flows, so that jumps cost no accuracy.
        nodes = Points.on(days, np.intersect1d(days[1:], jumps) if rule == "trapezoid" else None)
        close_out, margin = nodes.code + 2 * ahead, np.maximum(nodes.code + 2 * (ahead - lag), 0)
        points = np.union1d(close_out, margin)
        places = np.searchsorted(points, close_out), np.searchsorted(points, margin)
        return cls(nodes, Points(points), *places, BUCKET_RULES[rule])

    @property
    def reported(self) -> IntArray:
        """The nodes that make the profile: one for each date, after its flows."""
        return np.flatnonzero(self.nodes.code % 2 == 0)

    def weights(self, per_bucket: Array) -> Array:
        """Each node's share of amounts that belong to the buckets between nodes (the first axis)."""
        weights = np.zeros((len(self.nodes), *per_bucket.shape[1:]))
        weights[:-1] += self.left_weight * per_bucket
        weights[1:] += (1 - self.left_weight) * per_bucket
        return weights


def _default_days(last: int, has_margin_period: bool) -> IntArray:
    """Steps of at most 1/8 of the time so far and 1/64 of the whole. Powers of two are the cheapest days to draw."""
    longest, days = min(max(last // 64, 1), 32 if has_margin_period else 128), [0]
    while days[-1] < last:
        days.append(days[-1] + (1 << (min(max(days[-1] // 8, 1), longest).bit_length() - 1)))
    return np.minimum(days, last)


def _given_days(grid: Any, last: int, maturity: int) -> IntArray:
    if isinstance(grid, str | ql.Period):
        return _stepped_days({grid: "0D"}, last)
    if isinstance(grid, Mapping):
        return _stepped_days(grid, last)
    if not np.iterable(grid):
        raise InputError(
            f"grid is {grid!r}; give a step such as '3M', steps such as {{'3M': '10Y', '1Y': '20Y'}}, or dates"
        )
    days = np.array([as_date("a date in grid", date) - today() for date in grid], dtype=np.int64)
    if not len(days) or days.min() < 0:
        first = (today() + int(days.min())).ISO() if len(days) else "no date"
        raise InputError(f"grid has {first}; give dates from the evaluation date {today().ISO()} on")
    if days.max() < maturity - 7:  # a roll over holidays is not worth a warning
        warnings.warn(
            f"grid ends on {(today() + int(days.max())).ISO()} but the trades run to {(today() + maturity).ISO()}: "
            "later exposure is left out of every adjustment",
            QlextWarning,
            stacklevel=2,
        )
    return days


def _stepped_days(steps: Mapping[Any, Any], last: int) -> IntArray:
    """Each step runs until its tenor, and the last one to the end of the trades."""
    if not steps:
        raise InputError("grid is empty; give steps such as {'3M': '10Y', '1Y': '20Y'}")
    days, anchor = [0], today()
    for number, (step, until) in enumerate(steps.items(), 1):
        period, count = as_period("a step of grid", step), 1
        if period.length() <= 0:
            raise InputError(f"a step of grid is {step!r}; give a positive tenor")
        end = last if number == len(steps) else min(last, today() + as_period("a tenor of grid", until) - today())
        while days[-1] < end:
            days.append(min(anchor + period * count - today(), end))
            count += 1
        anchor = today() + days[-1]
    return np.array(days)
