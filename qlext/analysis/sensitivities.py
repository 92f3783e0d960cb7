"""CVA sensitivities on common random numbers."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd

from qlext.analysis.bumps import CurveShift, payment_change, pillar_shift, spot_shift, spread_shifts
from qlext.arrays import Array, IntArray
from qlext.engines.xva.context import Context
from qlext.engines.xva.engine import CvaEngine, read_book
from qlext.engines.xva.plan import Book, LogSurvival, Loss, Positions
from qlext.engines.xva.simulation import Simulation
from qlext.engines.xva.valuers import Frame, slots_of
from qlext.errors import InputError
from qlext.instruments.netting_set import NettingSet
from qlext.instruments.positions import Position
from qlext.market.dates import as_period, as_years
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.parallel import progress
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.numerics.sampling import Block
from qlext.processes.gaussian_dynamics import GaussianDynamics, GaussianScenarios
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.protocol import LOG_ACCOUNT, LOG_SPOT, STATE

_Key = tuple[str, str, str]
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
    base = _Base(process, book, Context(process, book.last_day))
    shifts = itertools.chain(base.credit_bumps(cds_tenors), base.rate_bumps(pillars), base.spot_bumps())
    central, rescaled = dict(progress(shifts, "bumping")), dict(progress(base.volatility_bumps(), "bumping"))
    extra = [positions for bump in central.values() for positions in (bump.payments, bump.up.change, bump.down.change)]
    needed = [base.loss.days(), *(positions.days() for positions in (base.positions, *extra))]
    simulation = Simulation.on(needed, base.context, engine.sampling)
    generator, times = cast(GaussianScenarios, simulation.generator), simulation.days / DAYS_PER_YEAR
    redrawn = [(dynamics.on_noise(generator.noise, times, scales), own) for dynamics, scales, own in rescaled.values()]
    job = _Job(generator, slots_of(simulation.days), base.loss, base.positions, list(central.values()), redrawn)
    changes, errors = engine.sampling.estimate(simulation.means(job, "sensitivities", engine.executor, False))
    index = pd.MultiIndex.from_tuples([*central, *rescaled], names=["risk", "name", "tenor"])
    sizes = [_BASIS_POINT if risk in ("cds_spread", "zero_rate") else _PERCENT for risk, _, _ in index]
    return pd.DataFrame({"bump": sizes, "change": changes, "error": errors}, index)


@dataclass(frozen=True, eq=False)
class _Side:
    """`change` adds to the base values, unless it `replaces` them."""

    change: Positions
    loss: Loss
    replaces: bool = False
    base_discount: Array | None = None  # the base currency's shift at each point, which thresholds must not feel


@dataclass(frozen=True, eq=False)
class _CentralBump:
    payments: Positions  # added on the way up, and subtracted on the way down
    up: _Side
    down: _Side


class _Base:
    """The run without bumps, from which the bumps are made."""

    def __init__(self, process: HullWhiteFxProcess, book: Book, context: Context) -> None:
        self.process, self.book, self.context, self.log_survival = process, book, context, book.log_survival()
        self.contexts = book.default_contexts(context, self.log_survival)
        self.loss, self.positions = Loss.of(book, context, self.log_survival), self._positions(book.parts)

    def credit_bumps(self, tenors: Sequence[str]) -> Iterator[tuple[_Key, _CentralBump]]:
        names, credit = list(self._covering("cds_tenors", tenors)), self.book.terms.counterparty
        if names and credit.recovery < 1:
            curve = self.process.market.discount_curves[self.context.currencies[0]]
            shifts = spread_shifts(credit, [as_period("cds_tenors", name) for name in names], curve, _BASIS_POINT)
            for name, shift in zip(names, shifts, strict=True):
                sides = self._credit_side(shift, 1), self._credit_side(shift, -1)
                yield ("cds_spread", "counterparty", name), _CentralBump(self._positions([]), *sides)

    def rate_bumps(self, pillars: Sequence[str]) -> Iterator[tuple[_Key, _CentralBump]]:
        covering = self._covering("pillars", pillars)
        times = np.array(list(covering.values()))
        for (currency, code), (number, name) in itertools.product(
            enumerate(self.context.currencies), enumerate(covering)
        ):
            up, down = (pillar_shift(currency, times, number, size) for size in (_BASIS_POINT, -_BASIS_POINT))
            yield ("zero_rate", code, name), self._central(up, down)

    def spot_bumps(self) -> Iterator[tuple[_Key, _CentralBump]]:
        for currency, code in enumerate(self.context.currencies[1:], 1):
            yield ("fx_spot", code, ""), self._central(spot_shift(currency, _PERCENT), spot_shift(currency, -_PERCENT))

    def volatility_bumps(self) -> Iterator[tuple[_Key, tuple[GaussianDynamics, Array, Positions]]]:
        rates, volatilities, up = self.process.rates, self.process.fx_volatilities, 1 + _PERCENT
        for code, rate in rates.items():
            bumped = self.process.replace(rates=rates | {code: rate.scaled(up)})
            yield ("rate_volatility", code, ""), self._rescaled(bumped, code, [STATE, LOG_ACCOUNT])
        for code, volatility in volatilities.items():
            scaled = PiecewiseConstant(tuple(up * value for value in volatility.values), volatility.times)
            bumped = self.process.replace(fx_volatilities=volatilities | {code: scaled})
            yield ("fx_volatility", code, ""), self._rescaled(bumped, code, [LOG_SPOT])

    def _positions(self, parts: list[Position], contexts: list[Context] | None = None) -> Positions:
        return Positions.of(parts, self.book.timeline.points, contexts or self.contexts)

    def _covering(self, name: str, tenors: Sequence[str]) -> dict[str, float]:
        times = dict(sorted(((str(t), as_years(name, as_period(name, t))) for t in tenors), key=lambda item: item[1]))
        if len(set(times.values())) < len(tenors) or min(times.values(), default=1) <= 0:
            raise InputError(f"{name} is {list(tenors)}; give distinct positive tenors")
        needed = np.searchsorted(list(times.values()), self.book.last_day / DAYS_PER_YEAR) + 1
        return dict(list(times.items())[:needed])

    def _credit_side(self, shift: LogSurvival, sign: float) -> _Side:
        def log_survival(times: Array) -> Array:
            return self.log_survival(times) + sign * shift(times)

        contexts = self.book.default_contexts(self.context, log_survival)
        has_jumps = contexts[0] is not self.context  # the drift that pays for a jump moves with the hazard
        loss = replace(self.loss, survival=np.exp(log_survival(self.book.times)))
        return _Side(self._positions(self.book.parts if has_jumps else [], contexts), loss, has_jumps)

    def _central(self, up: CurveShift, down: CurveShift) -> _CentralBump:
        parts, times, sides = self.book.parts, self.book.timeline.points.day / DAYS_PER_YEAR, []
        for shift in (up, down):
            discount = np.exp(shift.log_factor(times)) if shift.currency == 0 and self.loss.collateral else None
            sides.append(_Side(self._positions(shift.option_change(parts)), self.loss, base_discount=discount))
        return _CentralBump(self._positions(payment_change(parts, up, down)), *sides)

    def _rescaled(
        self, process: HullWhiteFxProcess, code: str, kinds: list[int]
    ) -> tuple[GaussianDynamics, Array, Positions]:
        context, scales = self.context.for_process(process), np.ones((3, len(self.context.currencies)))
        scales[kinds, context.currencies.index(code)] = 1 + _PERCENT
        contexts = self.book.default_contexts(context, self.log_survival)
        return context.dynamics, scales, self._positions(self.book.parts, contexts)


@dataclass(frozen=True, eq=False)
class _Job:
    generator: GaussianScenarios
    slots: IntArray
    loss: Loss
    positions: Positions
    central: list[_CentralBump]
    rescaled: list[tuple[GaussianScenarios, Positions]]

    def __call__(self, block: Block) -> Array:
        noise = self.generator.noise(block)
        buffer = np.empty_like(noise)
        frame = Frame.of(self.generator.assemble(noise, buffer), self.slots)
        values, survival = self.positions.values(frame), self.loss.relative_survival(block, frame)
        weights, timeline = self.loss.weights(frame, survival), self.loss.timeline

        def cva(side: _Side, linear: Array) -> float:
            moved = side.change.values(frame)
            moved += 0 if side.replaces else linear
            own = weights if side.loss is self.loss else side.loss.weights(frame, survival)
            if side.base_discount is not None:
                moved /= side.base_discount[:, None]
                own = own * np.interp(timeline.nodes.day, timeline.points.day, side.base_discount)[:, None]
            return side.loss.cva(moved, own)

        changes, base = [], self.loss.cva(values, weights)
        for bump in self.central:
            payments = bump.payments.values(frame)
            changes.append((cva(bump.up, values + payments) - cva(bump.down, values - payments)) / 2)
        # Scaling a volatility scales its noise, so nothing is drawn again, and the intensity's shocks stay the same.
        for generator, positions in self.rescaled:
            frame = Frame.of(generator.assemble(noise, buffer), self.slots)
            changes.append(self.loss.cva(positions.values(frame), self.loss.weights(frame, survival)) - base)
        return np.array(changes)
