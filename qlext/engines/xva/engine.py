"""The CVA engine."""

import functools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from qlext import checks
from qlext.arrays import Array, IntArray
from qlext.engines.xva import portfolio
from qlext.engines.xva.context import Context
from qlext.engines.xva.exposure import UpperTail, exposures, profile_means
from qlext.engines.xva.grid import BUCKET_RULES, Grid
from qlext.engines.xva.plan import Book, Loss, Positions
from qlext.engines.xva.result import CvaResult, Statistics, summarise
from qlext.engines.xva.simulation import Simulation
from qlext.engines.xva.valuers import Frame
from qlext.errors import InputError, blame
from qlext.instruments.netting_set import NettingSet
from qlext.instruments.reading.reader import TradeReader
from qlext.numerics.sampling import Block, Sampling
from qlext.processes.protocol import ExposureProcess

_SETS_PER_TASK = 32
_MAX_STORED = 2**28  # numbers kept for the quantiles of one batch of netting sets: 2 GB


class CvaEngine:
    """Exposure profiles and valuation adjustments of netting sets, by Monte Carlo.

    `grid` is None (dense at first, and on the largest flows), a step ("3M"), steps each until a tenor
    ({"3M": "10Y", "6M": "15Y", "1Y": "20Y"}), or dates. `bucket_rule` says which exposure a default between two
    dates meets: "trapezoid", "left" (Burrin) or "right" (ORE). Peak PFE is at the first of `quantiles`.
    `sequence` is "sobol", "antithetic" or "pseudo". The work runs on a thread for each core, or on `executor`;
    the numbers depend on the seed alone.
    """

    def __init__(
        self,
        process: ExposureProcess,
        paths: int = 16384,
        seed: int = 1,
        *,
        grid: Grid = None,
        bucket_rule: str = "trapezoid",
        quantiles: Sequence[float] = (0.95,),
        sequence: str = "sobol",
        executor: Executor | None = None,
    ) -> None:
        if not callable(getattr(process, "dynamics", None)):
            raise InputError(
                f"process is a {type(process).__name__}; give a HullWhiteFxProcess, an FxRiskProcess, "
                "or any object with `market` and `dynamics()`"
            )
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"executor is {executor!r}; give a concurrent.futures executor (Dask: client.get_executor())"
            )
        self.process, self.grid, self.executor = process, grid, executor
        self.sampling = Sampling(paths, seed, sequence)
        self.bucket_rule = checks.one_of("bucket_rule", bucket_rule, BUCKET_RULES)
        levels = quantiles if np.ndim(quantiles) else [quantiles]
        self.quantiles = tuple(checks.between("a quantile", level, 0, 1) for level in levels)
        if not self.quantiles:
            raise InputError("quantiles is empty; give at least one, such as (0.95,)")

    @overload
    def calculate(self, netting_set: NettingSet) -> CvaResult: ...
    @overload
    def calculate(self, netting_set: Mapping[str, NettingSet]) -> dict[str, CvaResult]: ...
    @overload
    def calculate(self, netting_set: Sequence[NettingSet]) -> list[CvaResult]: ...
    def calculate(self, netting_set: Any) -> Any:
        """One netting set, or a dict or list of them on shared paths. The result has the same shape."""
        resolver = TradeReader(self.process.market)
        if not isinstance(netting_set, Mapping | list | tuple):
            return run(self, [read_book(self, netting_set, resolver)])[0]
        named = netting_set if isinstance(netting_set, Mapping) else dict(enumerate(netting_set))
        books = []
        for name, terms in named.items():
            with blame(f"netting set {name!r}"):
                books.append(read_book(self, terms, resolver))
        results = run(self, books)
        return dict(zip(named, results, strict=True)) if isinstance(netting_set, Mapping) else results


def read_book(engine: CvaEngine, netting_set: NettingSet, resolver: TradeReader | None = None) -> Book:
    return Book.read(netting_set, resolver or TradeReader(engine.process.market), engine.grid, engine.bucket_rule)


@dataclass(frozen=True, eq=False)
class _SetJob:
    loss: Loss
    positions: Positions
    at_default: Positions | None  # where a jump at default makes them differ

    @classmethod
    def of(cls, book: Book, context: Context) -> "_SetJob":
        log_survival, points = book.log_survival(), book.timeline.points
        contexts = book.default_contexts(context, log_survival)
        at_default = None if contexts[0] is context else Positions.of(book.parts, points, contexts)
        positions = Positions.of(book.parts, points, [context])
        return cls(Loss.of(book, context, log_survival), positions, at_default)

    def days(self) -> list[IntArray]:
        return [part.days() for part in (self.loss, self.positions, self.at_default) if part is not None]

    def __call__(self, block: Block, frame: Frame) -> tuple[Array, Array, Array]:
        """The block's profile, its losses by bucket, and its exposures on the reported dates."""
        loss, timeline, (values,) = self.loss, self.loss.timeline, self.positions.values(frame)
        exposure = exposures(values, timeline, loss.collateral)
        slots = frame.slots[timeline.nodes.day], frame.slots[timeline.points.day[timeline.close_out]]
        profile = profile_means(exposure, values, timeline.close_out, frame.deflator, *slots)
        at_default = exposure if self.at_default is None else loss.exposures(self.at_default.values(frame))
        met, left = np.maximum(at_default, 0.0) * loss.deflator(frame), timeline.left_weight
        losses = loss.bucket_losses(loss.relative_survival(block, frame))
        by_bucket = (losses * (left * met[:-1] + (1 - left) * met[1:])).mean(axis=1)
        return profile, by_bucket, exposure[timeline.reported]


def _run_task(simulation: Simulation, jobs: list[_SetJob], levels: Array, task: Block) -> list[tuple[Array, ...]]:
    by_block = [[job(block, frame) for job in jobs] for block, frame in simulation.frames(task)]
    results: list[tuple[Array, ...]] = []
    for pieces in zip(*by_block, strict=True):
        profiles, losses, exposure = zip(*pieces, strict=True)
        ranked = np.sort(np.concatenate(exposure, axis=1), axis=1)
        quantiles = ranked[:, np.rint(levels * (task.size - 1)).astype(np.int64)].T
        results.append((np.mean(profiles, axis=0), np.mean(losses, axis=0), quantiles, ranked))
    return results


def run(engine: CvaEngine, books: list[Book]) -> list[CvaResult]:
    sampling, levels = engine.sampling, np.array(engine.quantiles)
    stored = max((len(book.timeline.reported) for book in books), default=1) * sampling.total * (1 - levels.min())
    if stored > _MAX_STORED:
        raise InputError(
            f"the quantiles of {sampling.total:,} paths on this grid need {8 * stored / 2**30:.0f} GB; the limit is "
            "2 GB. Use fewer paths, fewer dates or higher quantiles"
        )
    context = Context(engine.process, max((book.last_day for book in books), default=0))
    values = [portfolio.todays_values(book.trades, context) for book in books]
    jobs = [_SetJob.of(book, context) for book in books]
    simulation = Simulation.on([days for job in jobs for days in job.days()], context, sampling)
    batch_size = int(np.clip(_MAX_STORED / 8 / max(stored, 1), 1, _SETS_PER_TASK))
    results = []
    for start in range(0, len(books), batch_size):
        batch = jobs[start : start + batch_size]
        means: list[list[Any]] = [[] for _ in batch]
        tails = [UpperTail(sampling.total, levels.min()) for _ in batch]
        for outcome in simulation.map(functools.partial(_run_task, simulation, batch, levels), "CVA", engine.executor):
            for rows, tail, (*task_means, ranked) in zip(means, tails, outcome, strict=True):
                rows.append(task_means)
                tail.add(ranked)
        for number, (rows, tail) in enumerate(zip(means, tails, strict=True), start):
            profile, losses, quantiles = map(np.array, zip(*rows, strict=True))
            statistics = Statistics(profile, losses, quantiles, tail.quantiles(levels))
            details = statistics, values[number], levels, sampling, context.currencies[0]
            results.append(summarise(books[number], jobs[number].loss, *details))
    return results
