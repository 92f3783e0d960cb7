"""FX options under Heston-CIR-CIR by simulating all four factors."""

import functools
from typing import Any

import numpy as np
import QuantLib as ql

from qlext.engines.mixed_monte_carlo import HestonMonteCarlo
from qlext.errors import InputError
from qlext.instruments.priced import FxBarrierOption, PricingResult
from qlext.instruments.reading.contracts import EuropeanPayoff, european_payoff
from qlext.numerics import square_root
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.parallel import run_tasks
from qlext.numerics.sampling import Block
from qlext.processes.heston_cir_cir import PathGenerator

_Barrier = tuple[float, bool, float, float]  # +1 above the spot or -1 below, knocks out, level, rebate


class PlainMcFxEngine(HestonMonteCarlo):
    """The baseline for the mixed engine, and the engine for `FxBarrierOption`.

    Barriers are monitored continuously, by the chance that a Brownian bridge crosses within each step. As in
    QuantLib, a knock-out's rebate is paid when the barrier is hit and a knock-in's at expiry.
    """

    def calculate(self, instrument: Any) -> PricingResult:
        if isinstance(instrument, ql.BarrierOption) and not isinstance(instrument, FxBarrierOption):
            raise InputError("a ql.BarrierOption does not give back its barrier; build a qlext.FxBarrierOption")
        is_barrier = isinstance(instrument, FxBarrierOption)
        payoff = european_payoff(instrument, FxBarrierOption if is_barrier else ql.VanillaOption)
        if payoff.days <= 0:
            return PricingResult(0.0)
        model, times, barrier = self.process.dynamics(), np.array([payoff.days / DAYS_PER_YEAR]), None
        if is_barrier:
            kind = instrument.barrier_type
            side = 1.0 if kind in (ql.Barrier.UpIn, ql.Barrier.UpOut) else -1.0
            if side * (model.spot - instrument.barrier) >= 0:
                raise InputError(
                    f"the spot {model.spot} has touched the barrier {instrument.barrier}; book what is left"
                )
            barrier = side, kind in (ql.Barrier.UpOut, ql.Barrier.DownOut), instrument.barrier, instrument.rebate
            steps = self.steps or max(square_root.MIN_STEPS, payoff.days // 7)
            generator = model.path_generator(np.linspace(0, times[0], steps + 1), 1)
        else:
            generator = model.path_generator(times, self.steps)
        work = functools.partial(_block_value, generator, payoff, barrier)
        value, error = self.sampling.estimate(list(run_tasks(work, self.sampling.blocks(), self.executor)))
        return PricingResult(float(value), float(error))


def _block_value(generator: PathGenerator, payoff: EuropeanPayoff, barrier: _Barrier | None, block: Block) -> float:
    spot, _, _, _, total_variance, account, _ = generator(block)
    value = (payoff.sign * (spot[-1] - payoff.strike) > 0) * (payoff.asset * spot[-1] + payoff.cash) / account[-1]
    if barrier is None:
        return value.mean()
    side, knocks_out, level, rebate = barrier
    distance = np.maximum(side * np.log(level / np.maximum(spot, 1e-300)), 0.0)
    exponent = -2 * distance[:-1] * distance[1:] / np.maximum(np.diff(total_variance, axis=0), 1e-100)
    untouched = np.cumprod(-np.expm1(exponent), axis=0)
    if not knocks_out:
        return (value * (1 - untouched[-1]) + rebate * untouched[-1] / account[-1]).mean()
    hits = -np.diff(untouched, axis=0, prepend=1.0)
    return (value * untouched[-1] + rebate * (hits / np.sqrt(account[:-1] * account[1:])).sum(axis=0)).mean()
