"""Checking that simulated paths reprice today's curves."""

from typing import Any

import numpy as np
import pandas as pd

from qlext.arrays import Array
from qlext.engines.xva.context import Context
from qlext.engines.xva.engine import CvaEngine
from qlext.engines.xva.simulation import Simulation
from qlext.engines.xva.valuers import Frame
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.processes.protocol import LOG_SPOT, STATE


def martingale_check(engine: CvaEngine, last_day: int) -> pd.DataFrame:
    """Each currency's zero bond to `last_day`, valued on four dates and deflated, over its price today."""
    days, context = (
        np.unique(np.linspace(0, max(last_day, 4), 5).astype(np.int64))[1:],
        Context(engine.process, last_day),
    )
    bonds = [context.bonds(c, days, np.full(len(days), days[-1])) for c in range(len(context.currencies))]

    def deflated(_: Any, frame: Frame) -> Array:
        factors, deflator = frame.factors[frame.slots[days]], frame.deflator[frame.slots[days]]
        logs = [
            log_a[:, None] - b[:, None] * factors[:, context.factor(STATE, c)] + factors[:, context.factor(LOG_SPOT, c)]
            for c, (log_a, b) in enumerate(bonds)
        ]
        return (np.exp(logs) * deflator).mean(axis=-1)

    by_task = Simulation.on([days], context, engine.sampling).means(deflated, "martingale check", None)
    today = np.array(
        [
            spot * curve(days[-1] / DAYS_PER_YEAR)
            for spot, curve in zip(context.spots, context.curves.values(), strict=True)
        ]
    )
    ratio, error = engine.sampling.estimate(by_task / today[:, None])
    index = pd.MultiIndex.from_product(
        [context.currencies, np.round(days / DAYS_PER_YEAR, 2)], names=["currency", "time"]
    )
    return pd.DataFrame({"ratio": ratio.ravel(), "error": error.ravel()}, index)
