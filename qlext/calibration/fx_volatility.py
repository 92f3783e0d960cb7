"""Bootstrapping FX volatilities to options, under stochastic rates."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qlext import checks
from qlext.calibration.result import Calibration, comparison, warn_unreached
from qlext.errors import InputError
from qlext.market.dates import as_years
from qlext.market.market import Market, split_pair
from qlext.numerics.correlation import Correlation
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.rates import GaussianRate


def calibrate_fx_volatilities(
    market: Market,
    rates: Mapping[str, GaussianRate] | None,
    volatilities: Mapping[str, Any],
    correlation: Correlation = None,
) -> Calibration[HullWhiteFxProcess]:
    """The process whose piecewise FX volatilities reprice Black volatilities such as {"EURUSD": {"1Y": 0.1}}.

    Give one pair for each foreign currency: against the base currency, or a cross that chains to it. Expiries are
    tenors, dates or years. A quote below what the rates and earlier quotes already imply is named and left out.
    An entry such as {"GBP": 0.09} is a model volatility that stays as it is.
    """
    given: dict[str, Any] = {
        key: value for key, value in volatilities.items() if isinstance(value, numbers.Real | PiecewiseConstant)
    }
    process = HullWhiteFxProcess(market, rates, dict.fromkeys(market.currencies[1:], 0.0) | given, correlation)
    pending = {pair: split_pair("a key of volatilities", pair) for pair in volatilities if pair not in given}
    done, tables = {market.base_currency, *given}, {}
    while pair := next((pair for pair, codes in pending.items() if len(done.intersection(codes)) == 1), None):
        codes = pending.pop(pair)
        (currency,) = set(codes) - done
        checks.one_of(f"a currency of {pair}", currency, market.currencies)
        process, tables[pair] = _bootstrap(process, currency, codes, volatilities[pair])
        done.add(currency)
    if missing := [code for code in market.currencies if code not in done]:
        raise InputError(f"volatilities has nothing for {missing[0]}; add '{missing[0]}{market.base_currency}'")
    if pending:
        raise InputError(
            f"the volatility of {next(iter(pending))} follows from the other pairs and the correlation; remove it"
        )
    table = pd.concat(tables, names=["pair", "option"]) if tables else pd.DataFrame(comparison([], []))
    return Calibration(process, table)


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

    def variance(trial: HullWhiteFxProcess, ends: Any) -> Any:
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
