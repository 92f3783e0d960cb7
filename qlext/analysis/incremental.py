"""What a new trade would add to a netting set's CVA."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlext.arrays import Array, IntArray
from qlext.engines.xva import portfolio
from qlext.engines.xva.context import Context
from qlext.engines.xva.engine import CvaEngine, read_book
from qlext.engines.xva.grid import Points
from qlext.engines.xva.plan import Book, Loss, Positions
from qlext.engines.xva.simulation import Simulation
from qlext.engines.xva.valuers import Frame
from qlext.errors import InputError
from qlext.instruments.netting_set import NettingSet
from qlext.instruments.reading.reader import TradeReader
from qlext.market.dates import today
from qlext.numerics.parallel import run_tasks
from qlext.numerics.sampling import Block
from qlext.processes.gaussian_dynamics import GaussianDynamics

_MAX_KEPT = 2**28


@dataclass(frozen=True)
class Increment:
    """The new trade's `npv`, and the change in the netting set's CVA, in the base currency."""

    npv: float
    cva: float
    cva_error: float


class IncrementalCva:
    """Runs a netting set once and keeps its value on every path, so that new trades are priced quickly.

    If a handle or the evaluation date has moved since, it runs again first. The result equals the difference of two
    full runs. Only with Gaussian processes are the kept values used, as others' paths depend on the dates drawn.
    """

    def __init__(self, engine: CvaEngine, netting_set: NettingSet) -> None:
        if not isinstance(engine, CvaEngine):
            raise InputError(f"engine is {engine!r}; give a CvaEngine")
        self.engine, self.netting_set = engine, netting_set
        self._run()

    def calculate(self, trade: Any) -> Increment:
        """`trade` is anything that a netting set can hold. It is not added to the set."""
        if self._valid_on != [today()]:
            self._run()
        engine, book, resolver = self.engine, self._book, TradeReader(self.engine.process.market)
        added = {"the new trade": resolver.read("the new trade", trade)}
        parts = [*book.parts, *added["the new trade"]]
        combined = Book.of(book.terms, {}, parts, resolver, engine.grid, engine.bucket_rule)
        context, points = Context(engine.process, combined.last_day), combined.timeline.points
        log_survival = combined.log_survival()
        contexts = combined.default_contexts(context, log_survival)
        known = np.isin(points.code, book.timeline.points.code) & isinstance(context.dynamics, GaussianDynamics)
        job = _WithNewTrade(
            Loss.of(combined, context, log_survival),
            Positions.of(added["the new trade"], points, contexts),
            Positions.of(book.parts, Points(points.code[~known]), contexts),
            known,
            np.searchsorted(book.timeline.points.code, points.code[known]),
        )
        simulation = Simulation.on([job.loss.days(), job.new.days(), job.missing.days()], context, engine.sampling)
        tasks = list(zip(simulation.tasks(), self._values, strict=True))
        after = list(run_tasks(functools.partial(job.task_cva, simulation), tasks, engine.executor))
        change, error = engine.sampling.estimate(np.array(after) - self._by_task)
        return Increment(float(portfolio.todays_values(added, context)[0]), float(change), float(error))

    def _run(self) -> None:
        engine, terms, resolver = self.engine, self.netting_set, TradeReader(self.engine.process.market)
        book = read_book(engine, terms, resolver)
        if (size := len(book.timeline.points) * engine.sampling.total) > _MAX_KEPT:
            raise InputError(
                f"keeping these paths needs {size / 2**27:.0f} GB; the limit is 2 GB. Use fewer paths or dates"
            )
        context, log_survival = Context(engine.process, book.last_day), book.log_survival()
        loss = Loss.of(book, context, log_survival)
        positions = Positions.of(book.parts, book.timeline.points, book.default_contexts(context, log_survival))
        simulation = Simulation.on([loss.days(), positions.days()], context, engine.sampling)
        work = functools.partial(_values_and_cva, simulation, loss, positions)
        self._values, by_task = zip(*simulation.map(work, "CVA", engine.executor), strict=True)
        self._book, self._by_task = replace(book, trades={}), np.array(by_task)
        self.cva, self.cva_error = map(float, engine.sampling.estimate(self._by_task))
        self._valid_on = [today()]
        self._observer = ql.Observer(self._valid_on.clear)
        for source in (
            *engine.process.market.observables(),
            terms.counterparty.default_curve,
            *resolver.indexes,
        ):
            self._observer.registerWith(source)


def _block_cva(loss: Loss, block: Block, frame: Frame, values: Array) -> float:
    return loss.cva(values, loss.weights(frame, loss.relative_survival(block, frame)))


def _values_and_cva(simulation: Simulation, loss: Loss, positions: Positions, task: Block) -> tuple[Array, float]:
    values, losses = [], []
    for block, frame in simulation.frames(task):
        values.append(positions.values(frame))
        losses.append(_block_cva(loss, block, frame, values[-1]))
    return np.concatenate(values, axis=-1), float(np.mean(losses))


@dataclass(frozen=True, eq=False)
class _WithNewTrade:
    loss: Loss
    new: Positions
    missing: Positions  # the old trades, at points that the new one brought to the grid
    known: Any
    kept_rows: IntArray

    def task_cva(self, simulation: Simulation, entry: tuple[Block, Array]) -> float:
        (task, kept), losses = entry, []
        for block, frame in simulation.frames(task):
            values, first = self.new.values(frame), block.start - task.start
            values[:, self.known] += kept[:, self.kept_rows, first : first + block.size]
            values[:, ~self.known] += self.missing.values(frame)
            losses.append(_block_cva(self.loss, block, frame, values))
        return float(np.mean(losses))
