"""Everything needed to turn a block of scenarios into one netting set's losses. It holds no QuantLib object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qlext import checks
from qlext.arrays import Array, IntArray
from qlext.engines.xva import portfolio
from qlext.engines.xva.context import Context
from qlext.engines.xva.exposure import exposures, weighted_positive_mean
from qlext.engines.xva.grid import Grid, Points, Timeline
from qlext.engines.xva.intensity import Intensity, warn_of_negative_shift
from qlext.engines.xva.valuers import Frame, Valuer, values_of
from qlext.errors import InputError
from qlext.instruments.netting_set import Collateral, NettingSet
from qlext.instruments.positions import Position
from qlext.instruments.reading.reader import TradeReader
from qlext.market.credit import Credit
from qlext.market.dates import today
from qlext.market.handles import DailyCurve
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.sampling import Block

LogSurvival = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Book:
    """A netting set as read today: its trades as parts, and its timeline."""

    terms: NettingSet
    trades: dict[str, list[Position]]
    parts: list[Position]
    timeline: Timeline

    @classmethod
    def read(cls, terms: NettingSet, resolver: TradeReader, grid: Grid, rule: str) -> "Book":
        trades = resolver.read_all(terms)
        return cls.of(terms, trades, [part for parts in trades.values() for part in parts], resolver, grid, rule)

    @classmethod
    def of(
        cls,
        terms: NettingSet,
        trades: dict[str, list[Position]],
        parts: list[Position],
        resolver: TradeReader,
        grid: Grid,
        rule: str,
    ) -> "Book":
        market, parts = resolver.market, portfolio.net(parts)
        if terms.collateral and terms.collateral.is_void:  # so that its margin period does not change the grid
            terms = replace(terms, collateral=None)
        for code in terms.wrong_way.fx_jumps if terms.wrong_way else ():
            checks.one_of("a currency in fx_jumps", code, market.currencies[1:])
        jumps = portfolio.jumps(parts, [market.spot(currency) for currency in market.currencies])
        return cls(terms, trades, parts, Timeline.build(grid, rule, *jumps, terms.collateral))

    @property
    def last_day(self) -> int:
        return int(self.timeline.points.day[-1])

    @property
    def times(self) -> Array:
        return self.timeline.nodes.day / DAYS_PER_YEAR

    @property
    def trade_index(self) -> pd.Index:
        return pd.Index(list(self.trades), name="trade", tupleize_cols=False)

    def log_survival(self) -> LogSurvival:
        return read_survival("counterparty's", self.terms.counterparty, self.times)

    def default_contexts(self, context: Context, log_survival: LogSurvival) -> list[Context]:
        """Those in which the book is valued when the counterparty defaults: for the close-out, and before it for
        the collateral if that differs."""
        jumps = self.terms.wrong_way.fx_jumps if self.terms.wrong_way else {}
        if not any(jumps.values()):
            return [context]
        states = (True, False) if self.terms.collateral else (True,)
        return [context.with_jumps(jumps, log_survival, has_jumped) for has_jumped in states]


def read_survival(name: str, credit: Credit, times: Array) -> LogSurvival:
    log_survival = DailyCurve(f"the {name} default curve", credit.default_curve).log
    if (rising := np.diff(log_survival(times)) > 1e-12).any():
        date = today() + round(times[1:][rising][0] * DAYS_PER_YEAR)
        raise InputError(f"the {name} default curve has a negative hazard rate before {date.ISO()}; check its quotes")
    return log_survival


@dataclass(frozen=True, eq=False)
class Positions:
    """Valuers of some trades in each of a book's default contexts."""

    valuers: list[list[Valuer]]
    points: int

    @classmethod
    def of(cls, parts: Sequence[Position], points: Points, contexts: list[Context]) -> "Positions":
        return cls([portfolio.valuers_for(parts, points, context) for context in contexts], len(points))

    def days(self) -> IntArray:
        return np.unique(np.concatenate([[0], *(valuer.days() for group in self.valuers for valuer in group)]))

    def values(self, frame: Frame) -> Array:
        """[context, point, path]"""
        groups = [values_of(group, self.points, frame) for group in self.valuers]
        return groups[0][None] if len(groups) == 1 else np.array(groups)


@dataclass(frozen=True, eq=False)
class Loss:
    """The CVA of any values on a book's timeline, collateral terms and counterparty."""

    timeline: Timeline
    collateral: Collateral | None
    intensity: Intensity | None
    survival: Array
    loss_given_default: float

    @classmethod
    def of(cls, book: Book, context: Context, log_survival: LogSurvival) -> "Loss":
        risk, intensity = book.terms.wrong_way, None
        if risk and risk.intensity and any(risk.correlation.values()) and book.last_day:
            warn_of_negative_shift(risk.intensity, log_survival(book.times), book.times)
            intensity = Intensity(risk, book.timeline.nodes.day, context)
        survival = np.exp(log_survival(book.times))
        return cls(book.timeline, book.terms.collateral, intensity, survival, 1 - book.terms.counterparty.recovery)

    def days(self) -> IntArray:
        own = np.union1d(self.timeline.nodes.day, self.timeline.points.day)
        return own if self.intensity is None else np.union1d(own, self.intensity.days)

    def relative_survival(self, block: Block, frame: Frame) -> Array:
        return np.ones((len(self.survival), 1)) if self.intensity is None else self.intensity(block, frame)

    def bucket_losses(self, relative_survival: Array) -> Array:
        """[bucket, path]: the probability of default times the loss given it."""
        return -self.loss_given_default * np.diff(self.survival[:, None] * relative_survival, axis=0)

    def deflator(self, frame: Frame) -> Array:
        return frame.deflator[frame.slots[self.timeline.nodes.day]]

    def weights(self, frame: Frame, relative_survival: Array) -> Array:
        """[node, path]: the deflated loss for each unit of exposure."""
        return self.timeline.weights(self.bucket_losses(relative_survival)) * self.deflator(frame)

    def exposures(self, values: Array) -> Array:
        """From values as `Positions` gives them."""
        return exposures(values[-1], self.timeline, self.collateral, values[0])

    def cva(self, values: Array, weights: Array) -> float:
        return weighted_positive_mean(self.exposures(values), weights)
