"""How a calibrated `HullWhiteFxProcess` would change if it were fitted again, to first order.

A fit makes some misses zero. Their derivatives by the parameters, which are its Jacobian, turn any small change in
the misses into the change in the parameters that undoes it.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import QuantLib as ql

from qlext.arrays import Array, BoolArray
from qlext.calibration.swaption_basket import SwaptionBasket, SwaptionQuote
from qlext.engines.swaption import SwapAtExpiry, drift_frozen_price, exact_price
from qlext.errors import InputError
from qlext.instruments.positions import PaymentRows, Payments, SwapOption
from qlext.instruments.reading.reader import TradeReader
from qlext.market.dates import as_years
from qlext.market.handles import DailyCurve
from qlext.market.market import split_pair
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.parameters import Driver, Parameter, covariance_derivatives

_STEP = 1e-5  # of a parameter's logarithm, or of a volatility's
_MOVE_STEP = 0.01  # of a move of the curves
_FITTED = 1e-6  # the largest relative miss of a quote that was fitted
_Price = Callable[[Array, Array], float]


@dataclass(frozen=True, eq=False)
class _Swaption:
    """The terms of its swap, and then those of the swap's annuity. Its strike follows the forward rate."""

    quote: SwaptionQuote
    swap: SwapAtExpiry
    is_annuity: BoolArray

    @classmethod
    def of(cls, quote: SwaptionQuote, reader: TradeReader, currency: int, curve: DailyCurve) -> "_Swaption":
        (option,) = reader.read(quote.name, quote.swaption)
        assert isinstance(option, SwapOption)
        annuity = PaymentRows(currency)
        for coupon in map(ql.as_coupon, quote.swaption.underlying().fixedLeg()):
            annuity.add_fixed(reader.day(coupon.date()), coupon.accrualPeriod())
        swap = SwapAtExpiry.entered(
            Payments.join([option.underlying, annuity.frozen()]), option.exercise_days[0], curve
        )
        return cls(quote, swap, np.arange(len(swap.values)) >= len(swap.values) - len(annuity))

    def miss(self, price: _Price, deviations: Array, factors: Any = 1.0) -> float:
        """The model's price over the market's, less one, after the terms' values are multiplied by `factors`."""
        quote, values = self.quote, self.swap.values * factors
        side = 1.0 if quote.swaption.underlying().type() == ql.Swap.Payer else -1.0
        annuity = values[self.is_annuity].sum()
        rise = quote.strike - quote.forward + side * values[~self.is_annuity].sum() / annuity
        values[self.is_annuity] *= -side * rise
        moved = replace(quote, forward=quote.forward + rise, strike=quote.strike + rise, annuity=annuity)
        return price(values, deviations) / moved.price(quote.volatility) - 1


class SwaptionRefit:
    """Of one currency's rate. The fit is told from the process: which swaptions it reprices, and by which formula."""

    def __init__(
        self, basket: SwaptionBasket, process: HullWhiteFxProcess, parameters: list[Parameter], reader: TradeReader
    ) -> None:
        if not isinstance(basket, SwaptionBasket):
            raise InputError(f"a basket is a {type(basket).__name__}; give the result of qlext.coterminal_swaptions")
        code = self.currency = basket.currency or reader.default_currency()
        if code not in process.rates:
            raise InputError(f"the process has no {code} rate, so it was not fitted to the {code} swaptions")
        driver = self.driver = Driver("IR", reader.currency(code))
        curve = DailyCurve(f"the {code} discount curve", process.market.discount_curves[code])
        swaptions = [_Swaption.of(quote, reader, driver.currency, curve) for quote in basket.quotes]
        self._count, free = len(parameters), _pieces(parameters, driver)
        deviations = [swaption.swap.deviations(process.rates[code]) for swaption in swaptions]
        rates = [parameters[number].moved(process, _STEP).rates[code] for number in free]
        moved = [[swaption.swap.deviations(rate) for swaption in swaptions] for rate in rates]
        for price in (exact_price, drift_frozen_price):
            misses = np.array([each.miss(price, own) for each, own in zip(swaptions, deviations, strict=True)])
            jacobian = np.zeros((len(swaptions), len(free)))
            for row, column in np.ndindex(jacobian.shape):
                if not np.array_equal(moved[column][row], deviations[row]):
                    jacobian[row, column] = (swaptions[row].miss(price, moved[column][row]) - misses[row]) / _STEP
            is_least_squares = np.abs(misses @ jacobian).max(initial=0.0) < 1e-4 * np.abs(misses).max()
            fitted = np.flatnonzero((np.abs(misses) < _FITTED) | is_least_squares)
            if len(fitted) >= len(free) > 0:
                break
        else:
            raise InputError(
                f"the process's {code} rate does not reprice the {code} swaptions; give the basket that it was fitted "
                "to, and fit it again if a curve has moved since"
            )
        self._price, self._swaptions = price, [swaptions[row] for row in fitted]
        self._deviations, self._misses = [deviations[row] for row in fitted], misses[fitted]
        self._undo = np.zeros((len(fitted), len(parameters)))
        self._undo[:, free] = -np.linalg.pinv(jacobian[fitted]).T
        self.quotes = [swaption.quote for swaption in self._swaptions]

    def payments(self) -> list[Payments]:
        return [swaption.swap.terms for swaption in self._swaptions]

    def by_volatility(self) -> Array:
        """[quote, parameter], for each unit of the volatilities of the `quotes`."""
        changes = [
            (quote.price(quote.volatility) / quote.price(quote.volatility * (1 + _STEP)) - 1)
            / (quote.volatility * _STEP)
            for quote in self.quotes
        ]
        return ((1 + self._misses) * changes)[:, None] * self._undo

    def by_move(self, log_factors: Callable[[Payments], Array]) -> Array:
        """[move, parameter], for moves of the curves that change payments' logarithms by [payment, move]."""
        changes = []
        for swaption, deviations, miss in zip(self._swaptions, self._deviations, self._misses, strict=True):
            changes.append(
                [
                    swaption.miss(self._price, deviations, np.exp(_MOVE_STEP * logs)) - miss if np.ptp(logs) else 0.0
                    for logs in log_factors(swaption.swap.terms).T
                ]
            )
        return np.array(changes).T @ self._undo / _MOVE_STEP


class FxRefit:
    """Of the exchange rates, to the `volatilities` that `calibrate_fx_volatilities` was given."""

    def __init__(self, volatilities: Mapping[str, Any], process: HullWhiteFxProcess, parameters: list[Parameter]):
        currencies, dynamics = process.market.currencies, process.dynamics()
        self.quotes: list[tuple[str, str]] = []  # the pair and the expiry of each that was fitted
        self.drivers: list[Driver] = []
        expiries, weights, per_volatility, self._free = list[float](), list[Array](), list[float](), list[int]()
        for pair, codes, code in _in_order(volatilities, currencies):
            self.drivers.append(Driver("FX", currencies.index(code)))
            for label, volatility in volatilities[pair].items():
                expiry = as_years(f"a {pair} expiry", label)
                variance = dynamics.fx_variance(*codes, np.zeros(1), np.array([expiry]))[0]
                if abs(variance - volatility**2 * expiry) < _FITTED * variance:
                    self.quotes.append((pair, str(label)))
                    expiries.append(expiry)
                    weights.append(dynamics.factors.fx_noise(*map(currencies.index, codes)))
                    per_volatility.append(2 * volatility * expiry)
            self._free += _pieces(parameters, self.drivers[-1])
            if len(self.quotes) < len(self._free):
                raise InputError(f"the process does not reprice the {pair} volatilities; give those it was fitted to")
        self._jacobian, times = np.zeros((len(expiries), len(parameters))), np.unique([0.0, *expiries])
        for time, derivatives in zip(times, covariance_derivatives(process, parameters, times), strict=True):
            for row in np.flatnonzero(np.equal(expiries, time)):
                self._jacobian[row] = derivatives @ weights[row] @ weights[row]
        self._solve = np.zeros_like(self._jacobian)
        self._solve[:, self._free] = np.linalg.pinv(self._jacobian[:, self._free]).T
        self._per_volatility = np.array(per_volatility)

    def by_volatility(self) -> Array:
        """[quote, parameter], for each unit of the volatilities of the `quotes`."""
        return self._per_volatility[:, None] * self._solve

    def after(self, changes: Array) -> Array:
        """Changes in the other parameters as [change, parameter], with those that keep the quotes fitted."""
        return changes - changes @ self._jacobian.T @ self._solve


def _pieces(parameters: list[Parameter], driver: Driver) -> list[int]:
    return [number for number, each in enumerate(parameters) if each.driver == driver and each.other is None]


def _in_order(volatilities: Mapping[str, Any], currencies: tuple[str, ...]) -> list[tuple[str, tuple[str, str], str]]:
    """Each quoted pair, with its currencies and the one whose volatility it decides."""
    pending = {key: split_pair("a key of fx_volatilities", key) for key in volatilities if key not in currencies}
    done, ordered = {currencies[0], *volatilities}, []
    for code in set(itertools.chain(*pending.values())) - set(currencies):
        raise InputError(
            f"fx_volatilities has {code}, which the market lacks; give those that the process was fitted to"
        )
    while pair := next((pair for pair, codes in pending.items() if len(done.intersection(codes)) == 1), None):
        (code,) = set(pending[pair]) - done
        ordered.append((pair, pending.pop(pair), code))
        done.add(code)
    if pending:
        raise InputError(f"{next(iter(pending))} decides no volatility; give all that the process was fitted to")
    return ordered
