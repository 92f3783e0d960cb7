"""CVA sensitivities on common random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from qlext.analysis.bumps import CurveShift, pillar_shift, spread_shifts
from qlext.engines.xva.context import Context
from qlext.engines.xva.engine import CvaEngine, read_book
from qlext.engines.xva.plan import Book, LogSurvival, Loss, Positions
from qlext.engines.xva.simulation import Simulation
from qlext.engines.xva.valuers import Frame, slots_of
from qlext.instruments.netting_set import NettingSet
from qlext.market.dates import as_period, as_years
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.checks import Array, InputError, IntArray
from qlext.numerics.parallel import progress
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.numerics.sampling import Block
from qlext.processes.gaussian_dynamics import GaussianScenarios
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE

_TENORS = ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y")
_BASIS_POINT, _PERCENT = 1e-4, 0.01


def cva_sensitivities(
    engine: CvaEngine, netting_set: NettingSet, *, pillars: Sequence[str] = _TENORS, cds_tenors: Sequence[str] = _TENORS
) -> pd.DataFrame:
    """The `change` in CVA, with its `error`, for a rise of `bump`, indexed by risk, name and tenor.

    "cds_spread": 1 bp of the par spread at one tenor. "zero_rate": 1 bp at one pillar of a currency's discount
    curve, with its projection curves. "fx_spot": 1% of a currency's price in the base currency. "rate_volatility"
    and "fx_volatility": 1% of the model's own volatility, so 10% becomes 10.1%. Models are not recalibrated.
    Tenors beyond the first that covers the trades are left out.
    """
    process = engine.process
    if not isinstance(process, HullWhiteFxProcess):
        raise InputError(
            f"sensitivities need a HullWhiteFxProcess, not a {type(process).__name__}; move its handles and rerun"
        )
    book = read_book(engine, netting_set)
    builder = _Builder(process, book, Context(process, book.last_day), book.log_survival())
    makers = builder.credit(cds_tenors) | builder.rates(pillars) | builder.spots()
    shifted = {key: make() for key, make in progress(makers.items(), "bumping")}
    rescaled = builder.volatilities()
    days = [part.days() for part in (builder.loss, builder.positions)]
    days += [bump.positions.days() for sides in shifted.values() for bump in sides]
    simulation = Simulation.on(days, builder.context, engine.sampling)
    base: Any = simulation.generator
    times = simulation.days / DAYS_PER_YEAR
    generators = [context.dynamics.on_noise(base.noise, times, scales) for context, scales, _ in rescaled.values()]
    volatility_bumps = [
        (generator, bump) for generator, (_, _, bump) in zip(generators, rescaled.values(), strict=True)
    ]
    job = _Job(
        base, slots_of(simulation.days), builder.loss, builder.positions, list(shifted.values()), volatility_bumps
    )
    by_task = simulation.means(job, "sensitivities", engine.executor, with_frames=False)
    changes, errors = engine.sampling.estimate(by_task)
    keys = [*shifted, *rescaled]
    sizes = [_BASIS_POINT if risk in ("cds_spread", "zero_rate") else _PERCENT for risk, _, _ in keys]
    index = pd.MultiIndex.from_tuples(keys, names=["risk", "name", "tenor"])
    return pd.DataFrame({"bump": sizes, "change": changes, "error": errors}, index)


@dataclass(frozen=True, eq=False)
class _Bump:
    """One side of a difference. `positions` add to the base values unless they `replace` them."""

    positions: Positions
    loss: Loss
    replaces: bool = False
    base_discount: Array | None = None  # the base currency's shift at each point, which thresholds must not feel


class _Builder:
    def __init__(self, process: HullWhiteFxProcess, book: Book, context: Context, log_survival: LogSurvival) -> None:
        self.process, self.book, self.context, self.log_survival = process, book, context, log_survival
        self.points, self.contexts = book.timeline.points, book.default_contexts(context, log_survival)
        self.loss, self.positions = (
            Loss.of(book, context, log_survival),
            Positions.of(book.parts, self.points, self.contexts),
        )

    def covering(self, name: str, tenors: Sequence[str]) -> dict[str, float]:
        times = dict(sorted(((str(t), as_years(name, as_period(name, t))) for t in tenors), key=lambda item: item[1]))
        if len(set(times.values())) < len(tenors) or min(times.values(), default=1) <= 0:
            raise InputError(f"{name} is {list(tenors)}; give distinct positive tenors")
        needed = np.searchsorted(list(times.values()), self.book.last_day / DAYS_PER_YEAR) + 1
        return dict(list(times.items())[:needed])

    def credit(self, tenors: Sequence[str]) -> dict[tuple[str, str, str], Any]:
        names, credit, market = (
            list(self.covering("cds_tenors", tenors)),
            self.book.terms.counterparty,
            self.process.market,
        )
        if not names or credit.recovery == 1:
            return {}
        periods = [as_period("cds_tenors", name) for name in names]
        shifts = spread_shifts(credit, periods, market.discount_curves[market.base_currency], _BASIS_POINT)

        def side(shift: LogSurvival, sign: float) -> _Bump:
            def log_survival(times: Array) -> Array:
                return self.log_survival(times) + sign * shift(times)

            contexts = self.book.default_contexts(self.context, log_survival)
            has_jumps = contexts[0] is not self.context  # the drift that pays for a jump moves with the hazard
            positions = Positions.of(self.book.parts if has_jumps else [], self.points, contexts)
            return _Bump(positions, replace(self.loss, survival=np.exp(log_survival(self.book.times))), has_jumps)

        return {
            ("cds_spread", "counterparty", name): (lambda s=s: [side(s, 1), side(s, -1)])
            for name, s in zip(names, shifts, strict=True)
        }

    def rates(self, pillars: Sequence[str]) -> dict[tuple[str, str, str], Any]:
        covering = self.covering("pillars", pillars)
        times = np.array(list(covering.values()))
        return {
            ("zero_rate", code, name): lambda c=c, n=n: [
                self.shifted(pillar_shift(c, times, n, s * _BASIS_POINT)) for s in (1, -1)
            ]
            for c, code in enumerate(self.context.currencies)
            for n, name in enumerate(covering)
        }

    def spots(self) -> dict[tuple[str, str, str], Any]:
        def sides(currency: int) -> list[_Bump]:
            return [self.shifted(CurveShift(currency, lambda t, s=s: 0 * t + np.log1p(s * _PERCENT))) for s in (1, -1)]

        return {("fx_spot", code, ""): lambda c=c: sides(c) for c, code in enumerate(self.context.currencies) if c}

    def shifted(self, shift: CurveShift) -> _Bump:
        positions = Positions.of(shift.change(self.book.parts), self.points, self.contexts)
        feels = shift.currency == 0 and self.loss.collateral is not None
        return _Bump(
            positions, self.loss, False, np.exp(shift.log_factor(self.points.day / DAYS_PER_YEAR)) if feels else None
        )

    def volatilities(self) -> dict[tuple[str, str, str], tuple[Context, Array, _Bump]]:
        process, up, bumps = self.process, 1 + _PERCENT, {}
        changes: list[tuple[str, str, list[int], dict[str, Any]]] = [
            ("rate_volatility", code, [STATE, LOG_ACCOUNT], {"rates": process.rates | {code: rate.scaled(up)}})
            for code, rate in process.rates.items()
        ]
        for code, volatility in process.fx_volatilities.items():
            scaled = PiecewiseConstant(tuple(up * value for value in volatility.values), volatility.times)
            changes.append(
                ("fx_volatility", code, [LOG_SPOT], {"fx_volatilities": process.fx_volatilities | {code: scaled}})
            )
        for risk, code, kinds, change in progress(changes, "bumping"):
            context, scales = (
                self.context.for_process(process.replace(**change)),
                np.ones((3, len(self.context.currencies))),
            )
            scales[kinds, context.currencies.index(code)] = up
            positions = Positions.of(
                self.book.parts, self.points, self.book.default_contexts(context, self.log_survival)
            )
            bumps[risk, code, ""] = context, scales, _Bump(positions, self.loss, True)
        return bumps


@dataclass(frozen=True, eq=False)
class _Job:
    generator: GaussianScenarios
    slots: IntArray
    loss: Loss
    positions: Positions
    central: list[list[_Bump]]
    volatility_bumps: list[tuple[GaussianScenarios, _Bump]]

    def __call__(self, block: Block) -> Array:
        noise = self.generator.noise(block)
        buffer = np.empty_like(noise)
        frame = Frame.of(self.generator.assemble(noise, buffer), self.slots)
        values, survival = self.positions.values(frame), self.loss.relative_survival(block, frame)
        weights, timeline = self.loss.weights(frame, survival), self.loss.timeline

        def cva(bump: _Bump) -> float:
            moved = bump.positions.values(frame)
            moved += 0 if bump.replaces else values
            own = weights if bump.loss is self.loss else bump.loss.weights(frame, survival)
            if bump.base_discount is not None:
                moved /= bump.base_discount[:, None]
                own = own * np.interp(timeline.nodes.day, timeline.points.day, bump.base_discount)[:, None]
            return bump.loss.cva(moved, own)

        changes, base = [(cva(up) - cva(down)) / 2 for up, down in self.central], self.loss.cva(values, weights)
        # Scaling a volatility scales its noise, so nothing is drawn again, and the intensity's shocks stay the same.
        for generator, bump in self.volatility_bumps:
            frame = Frame.of(generator.assemble(noise, buffer), self.slots)
            changes.append(self.loss.cva(bump.positions.values(frame), self.loss.weights(frame, survival)) - base)
        return np.array(changes)
