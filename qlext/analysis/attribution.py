"""Which trade costs what."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qlext.arrays import Array
from qlext.engines.xva import portfolio
from qlext.engines.xva.context import Context
from qlext.engines.xva.engine import CvaEngine, read_book
from qlext.engines.xva.exposure import collateral_held
from qlext.engines.xva.plan import Loss, Positions
from qlext.engines.xva.simulation import Simulation
from qlext.engines.xva.valuers import Frame
from qlext.instruments.netting_set import NettingSet
from qlext.numerics.parallel import progress
from qlext.numerics.sampling import Block


def cva_by_trade(engine: CvaEngine, netting_set: NettingSet) -> pd.DataFrame:
    """Each trade's `npv`, its `standalone` CVA, and its `allocated` share of the netting set's, with errors.

    Stand-alone figures use the netting set's grid and collateral terms. The allocation is Euler's: a trade's
    discounted value where the set is exposed. Collateral covers each trade in proportion to its value when margin
    was called; what it adds beyond that (an independent amount, a minimum transfer) is shared by stand-alone CVA.
    """
    book = read_book(engine, netting_set)
    context = Context(engine.process, book.last_day)
    npv, log_survival = portfolio.todays_values(book.trades, context), book.log_survival()
    contexts, points = book.default_contexts(context, log_survival), book.timeline.points
    trades = [Positions.of(parts, points, contexts) for parts in progress(book.trades.values(), "preparing trades")]
    job = _Attribution(Loss.of(book, context, log_survival), Positions.of(book.parts, points, contexts), trades)
    needed = [job.loss.days(), *(positions.days() for positions in (job.whole, *trades))]
    by_task = Simulation.on(needed, context, engine.sampling).means(job, "CVA by trade", engine.executor)
    total, standalone, allocated = by_task[:, 0, 0], by_task[:, 1:, 0], by_task[:, 1:, 1]
    shares = standalone.mean(axis=0) if standalone.any() else np.ones(len(trades))
    allocated += np.outer(total - allocated.sum(axis=1), shares / max(shares.sum(), 1e-300))
    columns = {"npv": npv}
    for name, values in (("standalone", standalone), ("allocated", allocated)):
        columns[name], columns[f"{name}_error"] = engine.sampling.estimate(values)
    return pd.DataFrame(columns, book.trade_index)


@dataclass(frozen=True, eq=False)
class _Attribution:
    loss: Loss
    whole: Positions
    trades: list[Positions]

    def __call__(self, block: Block, frame: Frame) -> Array:
        """Rows of (stand-alone, allocated): the netting set, then each trade."""
        loss, timeline, whole = self.loss, self.loss.timeline, self.whole.values(frame)
        weights = loss.weights(frame, loss.relative_survival(block, frame))
        exposed = weights * (loss.exposures(whole) > 0) / block.size
        at_close, at_margin = np.zeros((2, *whole.shape[1:]))
        np.add.at(at_close, timeline.close_out, exposed)
        if loss.collateral:
            called = whole[-1, timeline.margin]
            variation = collateral_held(whole[-1], timeline, loss.collateral) - loss.collateral.independent_amount
            covered = np.clip(np.divide(variation, called, out=np.zeros_like(called), where=called != 0), 0, 1)
            np.add.at(at_margin, timeline.margin, exposed * covered)
        rows = [(loss.cva(whole, weights), 0.0)]
        for trade in self.trades:
            values = trade.values(frame)
            share = np.einsum("np,np->", at_close, values[0]) - np.einsum("np,np->", at_margin, values[-1])
            rows.append((loss.cva(values, weights), share))
        return np.array(rows)
