"""Bootstrapping FX volatilities to options, under stochastic rates."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from qlext import checks
from qlext.arrays import Array
from qlext.calibration.result import Calibration, comparison, warn_unreached
from qlext.errors import InputError
from qlext.market.dates import DateLike, PeriodLike, as_years
from qlext.market.market import Market, split_pair
from qlext.numerics.correlation import Correlation
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.rates import GaussianRate

ByExpiry: TypeAlias = Mapping[str, float] | Mapping[float, float] | Mapping[DateLike | PeriodLike | float, float]
FxVolatilities: TypeAlias = Mapping[str, ByExpiry | float | PiecewiseConstant]


class FittedPair(NamedTuple):
    name: str
    codes: tuple[str, str]
    currency: str  # whose volatility its quotes decide


def calibrate_fx_volatilities(
    market: Market,
    rates: Mapping[str, GaussianRate] | None,
    volatilities: FxVolatilities,
    correlation: Correlation = None,
) -> Calibration[HullWhiteFxProcess]:
    """Build the `HullWhiteFxProcess` that reprices FX options, by bootstrapping a piecewise volatility for each pair.

    An option's variance includes that of the two interest rates, so fit those first.

    Parameters
    ----------
    market : Market
        The discount curves and the spots.
    rates : dict or None
        A `HullWhiteRate` or a `BurrinRate` by currency code. A currency that is left out has deterministic rates.
    volatilities : dict
        By pair, Black volatilities as decimals by expiry, such as ``{"EURUSD": {"1Y": 0.1}}``. An expiry is a tenor, a
        date or years. Give one pair for each foreign currency: against the base currency, or a cross that chains to it.
        An entry by currency, such as ``{"GBP": 0.09}``, is instead a volatility of the model, which stays as it is.
    correlation : dict or pandas.DataFrame, optional
        As in `HullWhiteFxProcess`. A pair left out is zero.

    Returns
    -------
    Calibration
        Its `model` is the process. Its `table` has a row for each quote, by `pair` and `option`: the `expiry` in years,
        the `market` and `model` volatilities and their `error`, and whether it was `fitted`.

    Warns
    -----
    QlextWarning
        Of a quote below what the rates and the earlier quotes already imply. It is left out.
    """
    given: dict[str, Any] = {
        key: value for key, value in volatilities.items() if isinstance(value, numbers.Real | PiecewiseConstant)
    }
    quoted: dict[str, Any] = {key: value for key, value in volatilities.items() if key not in given}
    process = HullWhiteFxProcess(market, rates, dict.fromkeys(market.currencies[1:], 0.0) | given, correlation)
    pairs, tables = pairs_in_order("volatilities", quoted, {market.base_currency, *given}), {}
    for pair in pairs:
        checks.one_of(f"a currency of {pair.name}", pair.currency, market.currencies)
        process, tables[pair.name] = _bootstrap(process, pair.currency, pair.codes, quoted[pair.name])
    decided = {*given, *(pair.currency for pair in pairs)}
    if missing := [code for code in market.currencies[1:] if code not in decided]:
        raise InputError(f"volatilities has nothing for {missing[0]}; add '{missing[0]}{market.base_currency}'")
    if unused := [name for name in quoted if name not in tables]:
        raise InputError(f"the volatility of {unused[0]} follows from the other pairs and the correlation; remove it")
    table = pd.concat(tables, names=["pair", "option"]) if tables else pd.DataFrame(comparison([], []))
    return Calibration(process, table)


def pairs_in_order(argument: str, names: Iterable[str], known: Iterable[str]) -> list[FittedPair]:
    """Those that each add one currency to the `known` ones and those of the pairs before. Others are left out."""
    pending, done, ordered = {name: split_pair(f"a key of {argument}", name) for name in names}, set(known), []
    while name := next((name for name, codes in pending.items() if len(done.intersection(codes)) == 1), None):
        codes = pending.pop(name)
        (currency,) = set(codes) - done
        ordered.append(FittedPair(name, codes, currency))
        done.add(currency)
    return ordered


def _bootstrap(
    process: HullWhiteFxProcess, currency: str, pair: tuple[str, str], quotes: Mapping[Any, float]
) -> tuple[HullWhiteFxProcess, pd.DataFrame]:
    name = "".join(pair)
    rows = sorted(
        (checks.positive(f"the {name} expiry {key}", as_years(f"a {name} expiry", key)), str(key), vol)
        for key, vol in quotes.items()
    )
    if not rows:
        raise InputError(f"volatilities has no quote for {name}; give at least one")
    values, times, unreached = list[float](), list[float](), {}

    def with_volatility(volatility: PiecewiseConstant) -> HullWhiteFxProcess:
        return process.replace(fx_volatilities=process.fx_volatilities | {currency: volatility})

    def variance(trial: HullWhiteFxProcess, ends: Sequence[float]) -> Array:
        return trial.dynamics().fx_variance(*pair, np.zeros(len(ends)), np.array(ends))

    for expiry, label, quote in rows:
        checks.between(f"the {name} {label} volatility (a decimal)", quote, 0, 3)
        if times and expiry == times[-1]:
            raise InputError(f"{name} has two quotes that expire with {label}; remove one")
        # The variance is a quadratic in the new piece, so three values give it.
        trials = (with_volatility(PiecewiseConstant((*values, piece), tuple(times))) for piece in (0.0, 1.0, 2.0))
        at_zero, at_one, at_two = (variance(trial, [expiry])[0] for trial in trials)
        square = (at_two - 2 * at_one + at_zero) / 2
        linear, constant = at_one - at_zero - square, at_zero - quote**2 * expiry
        discriminant = linear**2 - 4 * square * constant
        if discriminant < 0 or (root := (math.sqrt(discriminant) - linear) / (2 * square)) < -1e-12:
            unreached[label] = f"{quote:.2%} is below what the rates and the earlier quotes imply"
        else:
            values.append(max(root, 0.0))
            times.append(expiry)
    if not values:
        raise InputError(
            f"no {name} quote can be fitted: {next(iter(unreached.values()))}. Check the rates' volatilities"
        )
    warn_unreached(f"the {name} volatility fit", unreached)
    fitted = with_volatility(PiecewiseConstant(tuple(values), tuple(times[:-1])))
    expiries, labels, market = zip(*rows, strict=True)
    columns = {"expiry": expiries, **comparison(market, np.sqrt(variance(fitted, expiries) / expiries))}
    return fitted, pd.DataFrame(columns | {"fitted": [label not in unreached for label in labels]}, list(labels))
