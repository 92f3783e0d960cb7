"""Exchange rates with a drift of their own: mean-reverting, or constant. These are risk models."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import QuantLib as ql
from numpy.typing import ArrayLike
from scipy.special import ndtri

from qlext import checks
from qlext.arrays import Array, Numbers
from qlext.errors import InputError
from qlext.numerics.bridge import GaussianBridge
from qlext.numerics.piecewise import decay_integral
from qlext.processes.paths import ScalarPaths, path_request


class _LogSpotProcess:
    """dZ = (pull - speed Z) dt + volatility dW, for Z = log(S / spot). QuantLib's process methods act on Z."""

    spot: float
    speed: float
    volatility: float

    @property
    def _pull(self) -> float:
        raise NotImplementedError

    def x0(self) -> float:
        return 0.0

    def drift(self, t: float, x: Numbers) -> Array:
        return self._pull - self.speed * np.asarray(x)

    def diffusion(self, t: float, x: Numbers) -> float:
        return self.volatility

    def expectation(self, t0: float, x0: Numbers, dt: Numbers) -> Array:
        return x0 + self.drift(t0, x0) * decay_integral(self.speed, dt)

    def variance(self, t0: float, x0: Numbers, dt: Numbers) -> Array:
        if not np.all(np.greater_equal(dt, 0)):
            raise InputError(f"the time is {dt}; give years, zero or more")
        return self.volatility**2 * decay_integral(2 * self.speed, dt)

    def stdDeviation(self, t0: float, x0: Numbers, dt: Numbers) -> Array:
        return np.sqrt(self.variance(t0, x0, dt))

    def evolve(self, t0: float, x0: Numbers, dt: Numbers, dw: Numbers) -> Array:
        """An exact step, from standard normals `dw`."""
        return self.expectation(t0, x0, dt) + self.stdDeviation(t0, x0, dt) * dw

    def apply(self, x0: Numbers, dx: Numbers) -> Array:
        return np.add(x0, dx)

    def mean_spot(self, time: Numbers) -> Array:
        return self.spot * np.exp(self.expectation(0.0, 0.0, time) + self.variance(0.0, 0.0, time) / 2)

    def cone(self, times: ArrayLike, quantiles: ArrayLike = (0.025, 0.5, 0.975)) -> pd.DataFrame:
        """Quantiles of the spot (columns) at `times` in years (rows)."""
        grid, levels = checks.increasing_times("times", times), checks.finite_array("quantiles", quantiles, 0.0)
        checks.between("the highest quantile", levels.max(), 0, 1 - 1e-12)
        spots = self.spot * np.exp(self.evolve(0.0, 0.0, grid[:, None], ndtri(levels)))
        return pd.DataFrame(spots, pd.Index(grid, name="time"), pd.Index(levels, name="quantile"))

    def paths(self, times: ArrayLike, paths: int = 4096, seed: int = 1, sequence: str = "sobol") -> ScalarPaths:
        """The spot at `times`, in years."""
        grid, sampling = path_request(times, paths, seed, sequence, 1)

        def transition(start: Array, end: Array) -> tuple[Array, Array]:
            span = (end - start)[:, None, None]
            return np.exp(-self.speed * span), self.variance(0.0, 0.0, span)

        noise = np.concatenate(list(map(GaussianBridge(grid, transition), sampling.blocks())), axis=-1)[:, 0, :paths]
        return ScalarPaths(
            grid, sampling.replicate_size, self.spot * np.exp(noise.T + self.expectation(0.0, 0.0, grid))
        )

    def _check(self) -> None:
        checks.positive("spot", self.spot)
        checks.between("volatility (a decimal)", self.volatility, 0, 20)


@dataclass(frozen=True)
class OuFxProcess(_LogSpotProcess):
    """dZ = speed (level - Z) dt + volatility dW, for Z = log(S / spot) (Huang 2013). Zero speed is a random walk.

    This is a risk model, not an arbitrage-free one: its mean is not the forward, so use it for exposure limits and
    backtests, not for prices. `level` is the long-run mean of Z; S is in whichever direction `spot` is.
    """

    spot: float
    speed: float
    level: float
    volatility: float

    def __post_init__(self) -> None:
        self._check()
        checks.between("speed", self.speed, 0, 1e4)
        checks.between("level (the logarithm of the long-run spot over today's)", self.level, -500, 500)

    @property
    def _pull(self) -> float:
        return self.speed * self.level

    @property
    def long_run_spot(self) -> float:
        """The median to which the spot reverts."""
        return self.spot * math.exp(self.level)

    @property
    def half_life(self) -> float:
        return math.log(2) / self.speed if self.speed else math.inf

    def from_spot(self, spot: float) -> "OuFxProcess":
        """The same dynamics from another spot."""
        return replace(self, spot=spot, level=self.level + math.log(self.spot / checks.positive("spot", spot)))

    def to_quantlib(self) -> ql.OrnsteinUhlenbeckProcess:
        """The process of Z."""
        return ql.OrnsteinUhlenbeckProcess(self.speed, self.volatility, 0.0, self.level)


@dataclass(frozen=True)
class GbmFxProcess(_LogSpotProcess):
    """dS / S = growth dt + volatility dW, with your own drift. The risk-neutral one is `HullWhiteFxProcess`."""

    spot: float
    growth: float
    volatility: float
    speed = 0.0

    def __post_init__(self) -> None:
        self._check()
        checks.between("growth (a decimal)", self.growth, -10, 10)

    @property
    def _pull(self) -> float:
        return self.growth - self.volatility**2 / 2

    def from_spot(self, spot: float) -> "GbmFxProcess":
        """The same dynamics from another spot."""
        return replace(self, spot=spot)


FxModel = OuFxProcess | GbmFxProcess
