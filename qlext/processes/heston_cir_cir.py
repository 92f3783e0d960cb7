"""Heston stochastic variance with two CIR short rates."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql
from numpy.typing import ArrayLike

from qlext import checks
from qlext.arrays import Array, IntArray
from qlext.errors import InputError
from qlext.market.dates import today
from qlext.market.handles import CurveLike, QuoteLike, as_curve, as_quote, clock_speed, quote_value
from qlext.market.market import Market, split_pair
from qlext.numerics import square_root
from qlext.numerics.bridge import DAYS_PER_YEAR, BridgedNormals, GaussianBridge, brownian_transition
from qlext.numerics.correlation import Correlation, correlation_matrix
from qlext.numerics.parallel import run_tasks
from qlext.numerics.sampling import Block
from qlext.processes import heston_scheme as rows
from qlext.processes.cir import CirProcess, CirShift, on_clock
from qlext.processes.heston_scenarios import HestonScenarios, steps_to
from qlext.processes.heston_scheme import Scheme
from qlext.processes.paths import Sample, path_request

FACTORS = ("variance", "domestic_rate", "foreign_rate", "spot")


@dataclass(frozen=True, eq=False)
class HestonPaths(Sample):
    """The rates are their CIR states, without any shift; the bank accounts include it."""

    spot: Array = field(repr=False)
    variance: Array = field(repr=False)
    domestic_rate: Array = field(repr=False)
    foreign_rate: Array = field(repr=False)
    total_variance: Array = field(repr=False)
    domestic_account: Array = field(repr=False)
    foreign_account: Array = field(repr=False)

    @property
    def deflator(self) -> Array:
        return 1 / self.domestic_account


class HestonCirCirProcess:
    """dS / S = (r_d - r_f) dt + sqrt(v) dW, with CIR processes for v, r_d and r_f (Baker 2017).

    S is domestic currency per unit of foreign. The measure is the domestic bank account; `foreign_rate` has its
    parameters under its own measure, and gets the quanto drift. A number or a curve in place of a rate is
    deterministic. `correlation` names pairs of "spot", "variance", "domestic_rate" and "foreign_rate".
    `pair`, such as "EURUSD", is needed only by `CvaEngine`.
    """

    def __init__(
        self,
        spot: QuoteLike,
        variance: CirProcess,
        domestic_rate: CirProcess | CurveLike,
        foreign_rate: CirProcess | CurveLike,
        correlation: Correlation = None,
        *,
        pair: str | None = None,
    ) -> None:
        self.spot = as_quote(
            "spot", spot if isinstance(spot, ql.Quote | ql.QuoteHandle) else checks.positive("spot", spot)
        )
        if not isinstance(variance, CirProcess) or variance.curve is not None:
            raise InputError(f"variance is {variance!r}; give a CirProcess without a curve")
        self.variance = variance
        self.domestic_rate, self.foreign_rate = (
            rate if isinstance(rate, CirProcess) else CirProcess(0.0, 0.0, 0.0, 0.0, as_curve(name, rate))
            for name, rate in (("domestic_rate", domestic_rate), ("foreign_rate", foreign_rate))
        )
        self.correlation = pd.DataFrame(correlation_matrix(correlation, FACTORS), FACTORS, FACTORS)
        self.pair = pair and "".join(split_pair("pair", pair))
        self._markets: dict[int, Market] = {}

    def replace(self, **changes: Any) -> "HestonCirCirProcess":
        """A process with some of the constructor's arguments changed."""
        return HestonCirCirProcess(**({key: value for key, value in vars(self).items() if key[0] != "_"} | changes))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles with its spot and curves as they are today."""
        arguments = (
            quote_value("spot", self.spot),
            self.variance,
            self.domestic_rate,
            self.foreign_rate,
            self.correlation,
        )
        return HestonCirCirProcess, arguments, {"pair": self.pair}

    def observables(self) -> list[Any]:
        return [self.spot, *(rate.curve for rate in (self.domestic_rate, self.foreign_rate) if rate.curve is not None)]

    @property
    def market(self) -> Market:
        """The spot and the two discount curves, as of the evaluation date."""
        if self.pair is None:
            raise InputError("the process does not know its currencies; give it pair='EURUSD' (foreign, then domestic)")
        if (day := today().serialNumber()) not in self._markets:
            foreign, domestic = self.pair[:3], self.pair[3:]
            curves = {domestic: self.domestic_rate.discount_curve(), foreign: self.foreign_rate.discount_curve()}
            self._markets = {day: Market(domestic, curves, {self.pair: self.spot})}
        return self._markets[day]

    def dynamics(self) -> "HestonDynamics":
        spot = checks.positive("spot", quote_value("spot", self.spot))
        shifts = self.domestic_rate.shift(), self.foreign_rate.shift()
        return HestonDynamics(spot, self.variance, shifts, self.correlation.to_numpy(), self.pair and self.pair[3:])

    def paths(
        self, times: ArrayLike, paths: int = 4096, seed: int = 1, sequence: str = "sobol", *, steps: int | None = None
    ) -> HestonPaths:
        """Simulate at `times` (years). `steps` is the least number of steps to each of them."""
        outputs, sampling = path_request(times, paths, seed, sequence, 7)
        generator = self.dynamics().path_generator(outputs, steps)
        arrays = np.concatenate(list(run_tasks(generator, sampling.blocks())), axis=-1)[..., :paths]
        return HestonPaths(outputs, sampling.replicate_size, *arrays.transpose(0, 2, 1))

    def to_quantlib(self) -> ql.HestonProcess:
        if self.domestic_rate.is_random or self.foreign_rate.is_random:
            raise InputError(
                "ql.HestonProcess has deterministic rates; replace the two rates by their discount_curve()"
            )
        curves = [rate.discount_curve() for rate in (self.domestic_rate, self.foreign_rate)]
        v = on_clock(self.variance, 1 / clock_speed(curves[0]))
        return ql.HestonProcess(*curves, self.spot, v.x0, v.speed, v.level, v.volatility, self.correlation.iloc[0, 3])

    @classmethod
    def from_quantlib(cls, process: ql.HestonProcess) -> "HestonCirCirProcess":
        if not isinstance(process, ql.HestonProcess) or isinstance(process, ql.BatesProcess):
            raise InputError(f"process is {process!r}; give a ql.HestonProcess")
        model = ql.HestonModel(process)
        rates = process.riskFreeRate(), process.dividendYield()
        variance = on_clock(CirProcess(model.v0(), model.kappa(), model.theta(), model.sigma()), clock_speed(rates[0]))
        return cls(process.s0(), variance, *rates, {("spot", "variance"): model.rho()})


@dataclass(frozen=True, eq=False)
class HestonDynamics:
    """The process as its handles are now. `shifts` are the domestic rate's and the foreign rate's."""

    spot: float
    variance: CirProcess
    shifts: tuple[CirShift, CirShift]
    correlation: Array
    domestic_currency: str | None = None

    @property
    def processes(self) -> list[CirProcess]:
        """The variance, and the domestic and foreign rates without their shifts."""
        return [self.variance, *(shift.process for shift in self.shifts)]

    def scheme(self, grid: Array, places: IntArray) -> Scheme:
        return Scheme.of(self.processes, self.correlation, np.diff(grid), places)

    def log_discounts(self, times: Array) -> Array:
        """[domestic or foreign, time]"""
        return np.array([shift.log_discount(times) for shift in self.shifts])

    def forward(self, times: Array) -> Array:
        domestic, foreign = self.log_discounts(times)
        return self.spot * np.exp(foreign - domestic)

    def frozen(self, years: float) -> "HestonDynamics":
        domestic, foreign = (CirShift(s.process, s.curve and s.curve.frozen(years)) for s in self.shifts)
        return replace(self, shifts=(domestic, foreign))

    def bond_coefficients(self, currency: str, time: Array, maturity: Array) -> tuple[Array, Array]:
        return self.shifts[currency != self.domestic_currency].bond_coefficients(time, maturity)

    def path_generator(self, times: Array, steps: int | None = None) -> "PathGenerator":
        grid, places = square_root.step_times(times, steps)
        scheme, shifts = self.scheme(grid, places), np.array([shift(times) for shift in self.shifts])
        return PathGenerator(self.spot, scheme, BridgedNormals(grid, scheme.random_factors + 1), np.diff(grid), shifts)

    def scenario_generator(self, times: Array) -> HestonScenarios:
        days = np.rint(times * DAYS_PER_YEAR).astype(np.int64)
        starts, ends = steps_to(days)
        lengths, drawn = (ends - starts) / DAYS_PER_YEAR, np.append(0, ends)
        scheme = Scheme.of(self.processes, self.correlation, lengths, np.searchsorted(drawn, days))
        brownian = GaussianBridge(drawn / DAYS_PER_YEAR, brownian_transition(np.eye(scheme.random_factors + 1)))
        shifts = np.array([shift(times) for shift in self.shifts]).T
        return HestonScenarios(math.log(self.spot), scheme, brownian, lengths, np.isin(ends, starts), shifts)


@dataclass(frozen=True, eq=False)
class PathGenerator:
    spot: float
    scheme: Scheme
    normals: BridgedNormals
    lengths: Array
    shifts: Array

    def __call__(self, block: Block) -> Array:
        """[field of `HestonPaths`, time, path]"""
        normals = self.normals(block)
        out, places = self.scheme(normals), np.append(0, self.scheme.places)
        total = out[:, rows.TOTAL_VARIANCE]
        # Between outputs the spot's own noise is one Gaussian, whose variance the variance's path has settled.
        brownian = np.cumsum(np.insert(normals[:, -1] * np.sqrt(self.lengths)[:, None], 0, 0.0, axis=0), axis=0)
        spans = np.diff(np.append(0.0, np.cumsum(self.lengths))[places])[:, None]
        variances = self.scheme.unexplained * np.maximum(np.diff(total, axis=0, prepend=0.0), 0.0)
        own = np.cumsum(np.diff(brownian[places], axis=0) * np.sqrt(variances / np.maximum(spans, 1e-300)), axis=0)
        domestic, foreign = out[:, [rows.DOMESTIC_AREA, rows.FOREIGN_AREA]].transpose(1, 0, 2) - self.shifts[..., None]
        spot = self.spot * np.exp(domestic - foreign + out[:, rows.EXPLAINED] + own - total / 2)
        levels = out[:, rows.VARIANCE], out[:, rows.DOMESTIC], out[:, rows.FOREIGN]
        return np.array([spot, *levels, total, np.exp(domestic), np.exp(foreign)])
