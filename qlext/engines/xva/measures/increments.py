"""What each of some new trades would add to a netting set's CVA."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from qlext.arrays import Array, IntArray
from qlext.engines.xva import portfolio
from qlext.engines.xva.exposure import BlockExposure, ExposurePlan
from qlext.engines.xva.frame import Frame
from qlext.engines.xva.measures.base import Measure, Replicates, Subject
from qlext.engines.xva.portfolio import Portfolio
from qlext.engines.xva.timeline import Timeline
from qlext.instruments.positions import Position


class Increments(Measure[Array]):
    """Its result has the `npv`, `cva` and `cva_error` of each new trade, taken by itself."""

    def __init__(self, subject: Subject, trades: Mapping[str, list[Position]]) -> None:
        self._names, self._npv = list(trades), portfolio.todays_values(trades, subject.model)
        self._with_trades = [_WithNewTrade(subject, positions) for positions in trades.values()]

    def days(self) -> IntArray:
        return np.concatenate([[0], *(each.days() for each in self._with_trades)])

    def reduce(self, block: BlockExposure) -> Array:
        return np.array([each.loss(block) - block.loss for each in self._with_trades])

    def result(self, replicates: Replicates[Array]) -> pd.DataFrame:
        change, error = replicates.estimate(replicates.means())
        index = pd.Index(self._names, name="trade", tupleize_cols=False)
        return pd.DataFrame({"npv": self._npv, "cva": change, "cva_error": error}, index)


class _WithNewTrade:
    """The netting set and one more trade, on the timeline of both. The old trades are valued only at new points."""

    def __init__(self, subject: Subject, positions: list[Position]) -> None:
        read, model = subject.read, subject.model
        together = read.with_trade(positions, model.spots)

        def new_valuers(timeline: Timeline) -> Portfolio:
            return Portfolio.of(positions, timeline.points, model)

        intensity = subject.plan.default.intensity
        self._plan = ExposurePlan.of(together, subject.grid, subject.bucket_rule, model, new_valuers, intensity)
        points, old_points = self._plan.timeline.points, subject.plan.timeline.points
        self._is_old = np.isin(points.code, old_points.code)
        self._old_rows = np.searchsorted(old_points.code, points.code[self._is_old])
        self._at_new_points = Portfolio.of(read.positions, points[~self._is_old], model)

    def days(self) -> IntArray:
        return np.append(self._plan.days(), self._at_new_points.days())

    def loss(self, block: BlockExposure) -> float:
        def value(frame: Frame) -> Array:
            values = self._plan.portfolio.values(frame)
            values[self._is_old] += block.values_on(frame.stage)[self._old_rows]
            values[~self._is_old] += self._at_new_points.values(frame)
            return values

        return BlockExposure(self._plan, block.frame, value).loss
