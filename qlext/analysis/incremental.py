"""What a new trade would add to a netting set's CVA."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlext.arrays import Array, IntArray
from qlext.engines.xva.engine import CvaEngine, settings_of
from qlext.engines.xva.exposure import BlockExposure
from qlext.engines.xva.frame import Frame
from qlext.engines.xva.measures.base import Cva, Measure, Replicates, Subject
from qlext.engines.xva.measures.increments import Increments
from qlext.engines.xva.model import Model
from qlext.engines.xva.pipeline import ONLY, Pipeline
from qlext.engines.xva.portfolio import Portfolio, todays_values
from qlext.engines.xva.timeline import Timeline
from qlext.instruments.netting_set import NettingSet, named_trades
from qlext.instruments.positions import Position
from qlext.market.dates import today
from qlext.processes.gaussian_dynamics import GaussianDynamics

_MAX_KEPT_BYTES = 2**31
_NEW = "the new trade"


@dataclass(frozen=True)
class Increment:
    """The new trade's `npv`, and the change in the netting set's CVA, in the base currency."""

    npv: float
    cva: float
    cva_error: float


class IncrementalCva:
    """Runs a netting set once and keeps its value on every path, so that new trades are priced quickly.

    If a handle or the evaluation date has moved since, it runs again first. The result equals the difference of two
    full runs on the same paths. The values are kept for Gaussian processes, whose paths do not depend on the dates
    drawn, up to 2 GB and without initial margin; otherwise each new trade values the set again.

    Parameters
    ----------
    engine : CvaEngine
        Its process and settings are used. With a tolerance, new trades get the paths that the set needed.
    netting_set : NettingSet
        The trades that are already held.

    Attributes
    ----------
    cva, cva_error : float
        Of the netting set by itself, in the base currency.
    """

    def __init__(self, engine: CvaEngine, netting_set: NettingSet) -> None:
        self.engine, self.netting_set = engine, netting_set
        self._run()

    def calculate(self, trade: Any) -> Increment:
        """`trade` is anything that a netting set can hold. It is not added to the set."""
        if self._valid_on != [today()]:
            self._run()
        pipeline, kept = self._pipeline, self._kept
        new = pipeline.new_trades[ONLY] = pipeline.read_new_trades({_NEW: trade})
        collateral = self.netting_set.collateral
        if not (kept.by_replicate or (collateral and collateral.initial_margin)):  # a rerun would rescale the margin
            return self._by_another_run(trade, new)
        valuers = kept.portfolio if kept.by_replicate else None
        table = pipeline.measure({"new": functools.partial(Increments, trades=new)}, valuers)["new"][ONLY]
        return Increment(**{name: float(value) for name, value in table.iloc[0].items()})

    def _by_another_run(self, trade: Any, new: dict[str, list[Position]]) -> Increment:
        settings = self._pipeline.settings
        together = replace(self.netting_set, trades=named_trades(self.netting_set.trades) | {_NEW: trade})
        cvas = Pipeline(settings, {ONLY: together}).measure({"cva": lambda _: Cva()})["cva"][ONLY]
        change, error = Replicates.estimate(cvas - self._kept.cvas)
        npv = todays_values(new, Model(settings.process, self._pipeline.last_day()))[0]
        return Increment(float(npv), float(change), float(error))

    def _run(self) -> None:
        settings = settings_of(self.engine)
        pipeline = self._pipeline = Pipeline(settings, {ONLY: self.netting_set})
        kept = self._kept = pipeline.measure({"kept": _Keep})["kept"][ONLY]
        self.cva, self.cva_error = map(float, Replicates.estimate(kept.cvas))
        executor = None if kept.by_replicate else settings.executor  # kept values are too large to send
        pipeline.settings = replace(settings, tolerance=None, replicate_size=kept.replicate_size, executor=executor)
        self._valid_on = [today()]
        self._observer = ql.Observer(self._valid_on.clear)
        market, credit = settings.process.market, self.netting_set.counterparty
        for source in (*market.observables(), credit.default_curve, *pipeline.reader.indexes):
            self._observer.registerWith(source)


@dataclass(frozen=True, eq=False)
class _KeptValues:
    """A netting set's CVA on each replicate, and a valuer that gives its values back."""

    cvas: Array
    replicate_size: int
    by_replicate: list[dict[str, list[Array]]]  # by the frame's stage, [point, path] for each block in order

    def portfolio(self, timeline: Timeline) -> Portfolio:
        return Portfolio([(frozenset(), self)], len(timeline.points))

    def days(self) -> IntArray:
        return np.zeros(0, np.int64)

    def add_to(self, values: Array, frame: Frame) -> None:
        start = -frame.block.start  # of each kept block, among the frame's paths
        for kept in self.by_replicate[frame.block.replicate][frame.stage]:
            first, end = max(start, 0), min(start + kept.shape[1], frame.paths)
            if first < end:
                values[:, first:end] += kept[:, first - start : end - start]
            start += kept.shape[1]


@dataclass(frozen=True, eq=False)
class _Blocks:
    loss: float
    values: dict[str, list[Array]]

    def __add__(self, other: "_Blocks") -> "_Blocks":
        values = {stage: blocks + other.values[stage] for stage, blocks in self.values.items()}
        return _Blocks(self.loss + other.loss, values)


class _Keep(Measure[_Blocks]):
    def __init__(self, subject: Subject) -> None:
        plan = subject.plan
        stages = 2 if plan.default.jumps is not None and plan.margining is not None else 1
        size = 8 * stages * len(plan.timeline.points) * subject.sampling.total
        can_keep = isinstance(subject.model.dynamics, GaussianDynamics) and plan.initial_margin is None
        self._bytes = size if can_keep and size <= _MAX_KEPT_BYTES else 0

    def summary_bytes(self) -> int:
        return self._bytes

    def reduce(self, block: BlockExposure) -> _Blocks:
        found = block.default_values
        values = {found.close_out_frame.stage: [found.close_out], found.calls_frame.stage: [found.calls]}
        return _Blocks(block.loss, values if self._bytes else {})

    def result(self, replicates: Replicates[_Blocks]) -> _KeptValues:
        values = [blocks.values for blocks in replicates.summaries] if self._bytes else []
        return _KeptValues(replicates.means(lambda blocks: blocks.loss), replicates.size, values)
