"""Fitting a Gaussian rate's volatility to a basket of swaptions."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares

from qlext import checks
from qlext.calibration.result import Calibration, comparison, warn_unreached
from qlext.calibration.swaption_basket import SwaptionBasket
from qlext.engines.swaption import SwapAtExpiry, drift_frozen_price, exact_price
from qlext.errors import InputError
from qlext.market.handles import DailyCurve
from qlext.processes.rates import BurrinRate, GaussianRate, HullWhiteRate

Rate = TypeVar("Rate", HullWhiteRate, BurrinRate)
_PRICES = {"exact": exact_price, "drift_frozen": drift_frozen_price}
_HIGHEST = 0.25  # absolute volatility a year: beyond any market


class _Targets:
    def __init__(self, basket: SwaptionBasket, pricing: str) -> None:
        if not isinstance(basket, SwaptionBasket):
            raise InputError(f"basket is a {type(basket).__name__}; give the result of qlext.coterminal_swaptions")
        curve = DailyCurve("discount_curve", basket.discount_curve)
        self.basket, self._price = basket, _PRICES[checks.one_of("pricing", pricing, _PRICES)]
        self.swaps = [swap for quote in basket.quotes if (swap := SwapAtExpiry.of(quote.swaption, curve))]
        self.expiries = [quote.expiry for quote in basket.quotes]
        if [swap.expiry for swap in self.swaps] != self.expiries:
            raise InputError("the basket was built on another evaluation date; call coterminal_swaptions again")
        self.prices = np.array([quote.price(quote.volatility) for quote in basket.quotes])
        self.unreached: dict[int, str] = {}

    def price(self, number: int, rate: GaussianRate) -> float:
        return self._price(self.swaps[number].values, self.swaps[number].deviations(rate))

    def solve(self, number: int, rate_with: Callable[[float], GaussianRate]) -> float | None:
        """The volatility of the one free piece that reprices a quote, if there is one."""

        def gap(volatility: float) -> float:
            return self.price(number, rate_with(volatility)) - self.prices[number]

        if gap(0.0) >= 0:
            self.unreached[number] = "too low: it needs a volatility of zero or less"
            return None
        high = 0.002
        while gap(high) < 0:
            if (high := 2 * high) > _HIGHEST:
                self.unreached[number] = "too high for any volatility"
                return None
        return brentq(gap, 0.0, high, xtol=1e-14)

    def check_some_reached(self) -> None:
        if len(self.unreached) == len(self.swaps):
            raise InputError(f"no {self.basket.currency} swaption can be fitted: {self.unreached[0]}. Check the units")

    def result(self, rate: Rate) -> Calibration[Rate]:
        quotes, numbers = self.basket.quotes, range(len(self.swaps))
        prices = [self.price(number, rate) for number in numbers]
        implied = [quote.implied_volatility(price) for quote, price in zip(quotes, prices, strict=True)]
        columns = {"expiry": self.expiries, "strike": [quote.strike for quote in quotes]}
        columns |= comparison([quote.volatility for quote in quotes], implied)
        columns |= {"market_price": self.prices.tolist(), "model_price": prices}
        table = pd.DataFrame(columns, pd.Index([quote.name for quote in quotes], name="swaption"))
        table["fitted"] = [number not in self.unreached for number in numbers]
        reasons = {quotes[number].name: self.unreached[number] for number in sorted(self.unreached)}
        warn_unreached(f"the {self.basket.currency} swaption fit", reasons)
        return Calibration(rate, table)


def calibrate_hull_white(
    basket: SwaptionBasket, reversion: float = 0.03, *, pricing: str = "exact"
) -> Calibration[HullWhiteRate]:
    """Bootstrap a piecewise volatility forward in expiry. `pricing` is "exact" or "drift_frozen".

    The table is in the quotes' own volatilities. A quote out of reach is named in a warning and left out, and the
    next piece of volatility covers its period.
    """
    targets, volatilities, times = _Targets(basket, pricing), list[float](), list[float]()
    for number, expiry in enumerate(targets.expiries):
        found = targets.solve(number, lambda value: HullWhiteRate(reversion, [*volatilities, value], times))
        if found is not None:
            volatilities.append(found)
            times.append(expiry)
    targets.check_some_reached()
    return targets.result(HullWhiteRate(reversion, volatilities, times[:-1]))


def calibrate_burrin(
    basket: SwaptionBasket, scale: float = 0.01, *, method: str = "bootstrap", pricing: str = "exact"
) -> Calibration[BurrinRate]:
    """Fit the slopes of G between expiries, by a "bootstrap" backward from the last or a "simultaneous" fit.

    The bootstrap leaves out a quote that needs a slope of zero or less. The simultaneous fit spreads the error over
    its neighbours. Both name the quotes they miss.
    """
    checks.positive("scale", scale)
    targets = _Targets(basket, pricing)
    if checks.one_of("method", method, ("bootstrap", "simultaneous")) == "simultaneous":
        return targets.result(_fit_together(targets, scale))
    slopes, times = list[float](), list[float]()
    for number in reversed(range(len(targets.expiries))):
        found = targets.solve(number, lambda value: BurrinRate([value / scale, *slopes], times, scale))
        if found is not None:
            slopes.insert(0, found / scale)
            times.insert(0, targets.expiries[number])
    targets.check_some_reached()
    return targets.result(BurrinRate(slopes, times[1:], scale))


def _fit_together(targets: _Targets, scale: float) -> BurrinRate:
    def rate(volatilities: Sequence[float]) -> BurrinRate:
        return BurrinRate([value / scale for value in volatilities], targets.expiries[1:], scale)

    def misses(volatilities: Sequence[float]) -> list[float]:
        trial = rate(volatilities)
        return [targets.price(number, trial) / price - 1 for number, price in enumerate(targets.prices)]

    start = np.full(len(targets.prices), 0.007)
    fit = least_squares(misses, start, bounds=(0, _HIGHEST), x_scale=0.01, xtol=1e-13, ftol=1e-13, gtol=1e-13)
    for number in np.flatnonzero(np.abs(fit.fun) > 1e-4).tolist():
        targets.unreached[number] = f"off by {fit.fun[number]:+.2%} of its price"
    return rate(fit.x)
