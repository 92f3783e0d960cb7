"""Delta hedging along a dated history."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from qlext import checks
from qlext.analysis.hedging import hedge_values, vanilla_payoffs
from qlext.calibration.heston import fit_variance
from qlext.engines.conditional_black import ASSET, CALL, ConditionalBlack
from qlext.errors import InputError, QlextWarning
from qlext.market.dates import as_period, period_years, today
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.parallel import progress
from qlext.numerics.sampling import Sampling
from qlext.processes.cir import PARAMETERS
from qlext.processes.heston_cir_cir import HestonCirCirProcess, HestonDynamics

_MARKET = ("spot", "domestic_rate", "foreign_rate")


@dataclass(frozen=True, eq=False)
class HedgeBacktest:
    """Amounts are per unit of foreign currency, in the money of their date.

    `table` has each option's `premium`, `payoff` and final `pnl`. `parameters` has the variance's parameters by
    date, with the `fit_error` in volatility and `bad_fit`. `hedges` has, by date and for each option, its model
    `value`, its `delta` and the hedge `portfolio`; value and delta are NaN on the day of a bad fit.
    """

    table: pd.DataFrame
    parameters: pd.DataFrame = field(repr=False)
    hedges: pd.DataFrame = field(repr=False)


def backtest_hedge(
    process: HestonCirCirProcess,
    options: Mapping[str, Any],
    history: pd.DataFrame,
    paths: int = 1024,
    seed: int = 1,
    *,
    recalibrate: bool = True,
    free: Sequence[Any] = ("x0",),
    tolerance: float = 0.01,
    cost: float = 0.0,
) -> HedgeBacktest:
    """Sell the options on the history's first date and hedge them on each date until they expire.

    `history` is indexed by date. Its columns are `spot`, `domestic_rate` and `foreign_rate` (continuous short
    rates, to which each day's curves are flat), and at-the-money volatilities named by tenor, such as "1M". All
    are decimals; dates with a gap are left out, with a warning. The `free` parameters are fitted to the volatilities
    on the first date, and on every date if `recalibrate`. After a fit that misses by more than `tolerance` the hedge
    is left as it was. An option that expires on a date without data is settled on the last date before it.
    """
    checks.has_columns("history", history, _MARKET)
    checks.between("cost", cost, 0, 1)
    checks.positive("tolerance", tolerance)
    payoffs, history = vanilla_payoffs(options), _checked(history)
    tenors = [column for column in history if column not in _MARKET]
    days = (history.index - pd.Timestamp(today().ISO())).days.to_numpy()
    expiries, strikes, signs = (
        np.array([getattr(p, name) for p in payoffs.values()]) for name in ("days", "strike", "sign")
    )
    last = np.searchsorted(days, expiries, side="right") - 1
    for name, expiry, row in zip(payoffs, expiries, last, strict=True):
        if row < 1 or expiry > days[row] + 7:
            raise InputError(
                f"option {name!r} expires on {(today() + int(expiry)).ISO()}, which the history does not cover"
            )
    history, days, sampling = history.iloc[: last.max() + 1], days[: last.max() + 1], Sampling(paths, seed)
    quoted = np.array([period_years(as_period("a column of history", tenor)) for tenor in tenors])
    fitter, model = ConditionalBlack(quoted, sampling, None, True).keeping_normals(), process.dynamics()
    values, deltas = np.full((2, len(payoffs), len(history)), np.nan)
    fits = []
    for row, market in enumerate(progress(history.to_dict("records"), "backtest")):
        trial, error = _on_date(model, market), np.nan
        if recalibrate or not row:
            trial, table, _ = fit_variance(
                trial, fitter, trial.forward(quoted), np.array([market[t] for t in tenors]), free
            )
            error = float(table["error"].abs().max())
        fits.append({name: getattr(trial.variance, name) for name in PARAMETERS})
        fits[-1] |= {"correlation": trial.correlation[0, 3], "fit_error": error, "bad_fit": error > tolerance}
        if error > tolerance:
            if not row:
                raise InputError(
                    f"the first date's fit misses by {error:.2%} of volatility; free more parameters or raise tolerance"
                )
            continue
        model = trial
        if (alive := last > row).any():
            left = (expiries[alive] - days[row]) / DAYS_PER_YEAR
            means = ConditionalBlack(left, sampling, None, True)([model], strikes[alive], ASSET + 1).mean(axis=0)[0]
            discount, foreign_discount = np.exp(model.log_discounts(left)) * (signs[alive] < 0)
            values[alive, row] = means[CALL] - model.spot * foreign_discount + strikes[alive] * discount
            deltas[alive, row] = means[ASSET] / model.spot - foreign_discount
    parameters = pd.DataFrame(fits, history.index)
    if len(bad := parameters.index[parameters["bad_fit"]]):
        message = f"the fit missed by over {tolerance:g} on {len(bad)} dates from {bad[0]:%F}; they were not hedged"
        warnings.warn(message, QlextWarning, stacklevel=2)
    spots, spans = history["spot"].to_numpy(), np.diff(days) / DAYS_PER_YEAR
    domestic, foreign = (
        np.exp(np.append(0.0, np.cumsum(history[name].to_numpy()[:-1] * spans))) for name in _MARKET[1:]
    )
    rows, hedges = {}, {}
    for name, strike, sign, end, value, delta in zip(payoffs, strikes, signs, last, values, deltas, strict=True):
        life = slice(end + 1)
        portfolio = domestic[life] * hedge_values(
            value[0], delta[:end], spots[life], (domestic[life], foreign[life]), cost
        )
        value[end] = max(sign * (spots[end] - strike), 0.0)
        rows[name] = {"premium": value[0], "payoff": value[end], "pnl": portfolio[-1] - value[end]}
        hedges[name] = pd.DataFrame(
            {"value": value[life], "delta": delta[life], "portfolio": portfolio}, history.index[life]
        )
    return HedgeBacktest(pd.DataFrame(rows).T.rename_axis("option"), parameters, pd.concat(hedges, axis=1, sort=True))


def _checked(history: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(history.index, pd.DatetimeIndex) or history.index.has_duplicates:
        raise InputError("history must be indexed by distinct dates, as qlext.read_series gives them")
    if len(history.columns) == len(_MARKET):
        raise InputError("history has no volatility; add a column named by its tenor, such as '1M'")
    history = history.dropna(how="all").sort_index()
    if len(partial := history.index[history.isna().any(axis=1)]):
        columns = ", ".join(map(str, history.columns[history.isna().any()]))
        message = f"history lacks {columns} on {len(partial)} dates from {partial[0]:%F}, which are left out"
        warnings.warn(message, QlextWarning, stacklevel=3)
    history = history.dropna()
    for name, column in history.items():
        values = checks.finite_array(f"the history's {name}", column, -1.0 if name in _MARKET[1:] else 0.0)
        if name != "spot":
            checks.between(f"the history's largest {name} (a decimal)", values.max(), -1, 1 if name in _MARKET else 3)
    return history


def _on_date(model: HestonDynamics, market: dict[str, float]) -> HestonDynamics:
    rates = zip(model.shifts, (market[name] for name in _MARKET[1:]), strict=True)
    domestic, foreign = (replace(shift.process, x0=max(rate, 0.0), curve=rate).shift() for shift, rate in rates)
    return replace(model, spot=market["spot"], shifts=(domestic, foreign))
