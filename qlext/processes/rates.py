"""One-factor Gaussian interest rates, fitted to whatever curve they are used with.

The state follows dx = -reversion x dt + volatility(t) dW, and a zero bond moves as exp(-loading(t, T) x(t)).
This is the linear Gauss-Markov model, in coordinates that stay of moderate size at any reversion.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql

from qlext import checks
from qlext.arrays import Array, Numbers
from qlext.errors import InputError
from qlext.market.dates import today
from qlext.market.handles import CurveLike, as_curve, clock_speed
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.piecewise import PiecewiseConstant, checked_steps, decay_integral

_GSR_YEARS = 60.0  # QuantLib's own default for the maturity of the numeraire


@dataclass(frozen=True)
class HullWhiteRate:
    """dr = (theta(t) - reversion r) dt + volatility(t) dW. The volatility is absolute: 0.01 is 100 bp a year.

    It is one number, or one more value than `times` (years), each applying up to its time.
    The reversion may be zero or negative.
    """

    reversion: float
    volatility: float | Sequence[float]
    times: Sequence[float] = ()

    def __post_init__(self) -> None:
        values, times = checked_steps("volatility", self.volatility, self.times)
        object.__setattr__(self, "reversion", checks.between("reversion", self.reversion, -1, 100))
        object.__setattr__(self, "volatility", values if times else values[0])
        object.__setattr__(self, "times", times)

    @property
    def state_volatility(self) -> PiecewiseConstant:
        return _step_function(self.volatility, self.times)

    def loading(self, time: Numbers, maturity: Numbers) -> Array:
        return decay_integral(self.reversion, np.subtract(maturity, time))

    def scaled(self, factor: float) -> "HullWhiteRate":
        """The same rate with its volatility multiplied by `factor`."""
        return HullWhiteRate(self.reversion, [factor * value for value in self.state_volatility.values], self.times)

    def to_quantlib(self, curve: CurveLike) -> ql.HullWhite | ql.Gsr:
        """A `ql.HullWhite` where that class can hold the parameters, otherwise a `ql.Gsr`.

        Its parameters are per year of the curve's day counter. A `ql.Gsr` reaches 60 years, or the end of the curve.
        """
        handle = as_curve("curve", curve)
        theirs = self._on_clock(1 / clock_speed(handle))
        values = theirs.state_volatility.values
        if not self.times and self.reversion > 0 and values[0] > 0:
            return ql.HullWhite(handle, theirs.reversion, values[0])
        horizon = _GSR_YEARS if handle.allowsExtrapolation() else min(_GSR_YEARS, handle.maxTime())
        dates = [today() + round(time * DAYS_PER_YEAR) for time in self.times]
        dates = [date for date in dates if handle.timeFromReference(date) < horizon]
        quotes = [ql.makeQuoteHandle(value) for value in values[: len(dates) + 1]]
        return ql.Gsr(handle, dates, quotes, [ql.makeQuoteHandle(theirs.reversion)], horizon)

    @classmethod
    def from_quantlib(cls, model: ql.HullWhite | ql.Gsr) -> "HullWhiteRate":
        """From a `ql.HullWhite`, or a `ql.Gsr` with one reversion, whatever the day counter of its curve."""
        if isinstance(model, ql.HullWhite):
            return cls(*list(model.params()))._on_clock(clock_speed(model.termStructure()))
        if not isinstance(model, ql.Gsr) or len(set(model.reversion())) > 1:
            raise InputError(f"model is {model!r}; give a ql.HullWhite, or a ql.Gsr with one reversion")
        # Gsr does not give its step dates, so they are read off its volatility day by day.
        process, curve = ql.as_gsr_process(model.stateProcess()), model.termStructure()
        clock = [curve.timeFromReference(today() + day) for day in range(round(_GSR_YEARS * DAYS_PER_YEAR))]
        daily = np.array([process.sigma(time + 1e-6) for time in clock])
        steps = np.flatnonzero(np.diff(daily)) + 1
        rate = cls(model.reversion()[0], daily[np.append(0, steps)].tolist(), (steps / DAYS_PER_YEAR).tolist())
        return rate._on_clock(clock_speed(curve))

    def _on_clock(self, years: float) -> "HullWhiteRate":
        """The same bond prices, with parameters per a year that lasts `years` of the present ones. Steps stay."""
        return HullWhiteRate(years * self.reversion, self.scaled(years**1.5).volatility, self.times)


@dataclass(frozen=True)
class BurrinRate:
    """Burrin (2021): a zero bond's volatility is scale (G(T) - G(t)), where G is piecewise linear.

    `slopes` are those of G: one more than `times` (years), each applying up to its time. `scale` is the paper's
    lambda; only its product with the slopes matters. The Brownian motion drives the short rate, not the bond.
    """

    slopes: Sequence[float]
    times: Sequence[float] = ()
    scale: float = 0.01

    def __post_init__(self) -> None:
        slopes, times = checked_steps("slopes", self.slopes, self.times)
        object.__setattr__(self, "slopes", slopes)
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "scale", checks.non_negative("scale", self.scale))

    @property
    def reversion(self) -> float:
        return 0.0

    @property
    def state_volatility(self) -> PiecewiseConstant:
        return _step_function(self.scale, ())

    def loading(self, time: Numbers, maturity: Numbers) -> Array:
        slope = PiecewiseConstant(tuple(self.slopes), tuple(self.times))
        return slope.integral(maturity) - slope.integral(time)

    def scaled(self, factor: float) -> "BurrinRate":
        """The same rate with its volatility multiplied by `factor`."""
        return BurrinRate(self.slopes, self.times, factor * self.scale)


@functools.lru_cache(maxsize=256)
def _step_function(volatility: Any, times: Any) -> PiecewiseConstant:
    """Remembered, since making one checks every value and lattices ask for it at each step."""
    return PiecewiseConstant(*checked_steps("volatility", volatility, times))


GaussianRate = HullWhiteRate | BurrinRate
DETERMINISTIC = HullWhiteRate(0.0, 0.0)


def checked_rate(name: str, rate: Any) -> GaussianRate:
    if not isinstance(rate, GaussianRate):
        raise InputError(f"{name} is {rate!r}; give a HullWhiteRate or a BurrinRate (of a calibration, its .model)")
    return rate


def state_variance(rate: GaussianRate, start: Numbers, end: Numbers) -> Array:
    """The variance of the state at `end`, given the state at `start`."""
    volatility, speed = rate.state_volatility, 2 * rate.reversion
    start, end = np.asarray(start, dtype=float)[..., None], np.asarray(end, dtype=float)[..., None]
    edges = np.clip(np.array((0.0, *volatility.times, np.inf)), start, end)
    pieces = decay_integral(speed, np.diff(edges)) * np.exp(-speed * (end - edges[..., 1:]))
    return pieces @ np.square(volatility.values)
