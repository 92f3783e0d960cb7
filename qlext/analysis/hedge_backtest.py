"""Delta hedging along a dated history."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from qlext import checks
from qlext.analysis.hedger import RATE_COLUMNS, RATES, Free, Hedger, warn_of_misses
from qlext.analysis.hedging import hedge_values, vanilla_payoffs
from qlext.analysis.quote_history import QuoteHistory
from qlext.display import ShownAsTable
from qlext.errors import InputError
from qlext.market.dates import today
from qlext.numerics.bridge import DAYS_PER_YEAR
from qlext.numerics.parallel import progress
from qlext.numerics.sampling import Sampling
from qlext.processes.heston_cir_cir import HestonCirCirProcess


@dataclass(frozen=True, eq=False)
class HedgeBacktest(ShownAsTable):
    """Amounts are per unit of foreign currency, in the money of their date.

    `table` has each option's `premium`, `payoff` and final `pnl`. `parameters` has the variance's parameters by
    date, with the `fit_error` in volatility and `bad_fit`; with caps, also the rates' and the `cap_error`. `hedges`
    has, by date and for each option, its model `value`, its `delta` and the hedge `portfolio`; value and delta are NaN
    on the day of a bad fit.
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
    free: Free = ("x0",),
    tolerance: float = 0.01,
    cost: float = 0.0,
    smile_free: Free = ("level", "volatility", ("spot", "variance")),
    smile_conventions: Mapping[str, Any] | None = None,
) -> HedgeBacktest:
    """Sell the options on the history's first date and hedge them on each date until they expire.

    An option that expires on a date without data is settled on the last date before it.

    Parameters
    ----------
    process : HestonCirCirProcess
        The first guess, and the parameters that are not fitted.
    options : dict of FxOption
        Calls and puts, by name.
    history : DataFrame
        Decimals by date. `spot`, `domestic_rate`, `foreign_rate` (continuous short rates, to which each day's curves
        are flat) and at-the-money volatilities named by tenor, such as "1M", are needed on every date; one that lacks
        any is left out, with a warning. Wings, such as "1M rr25" and "1M bf25", and normal volatilities of caps, such
        as "domestic cap 5Y" (at the money) or "foreign cap 5Y 0.03" (by strike), are used on the dates that have them.
    paths, seed : int
        Of the pricing.
    recalibrate : bool
        Fit on every date, and not only on the first.
    free, smile_free : sequence
        As for `calibrate_heston`: what is fitted on each date, and what else on a date that has wings.
    tolerance : float
        After a fit that misses a volatility by more, the hedge is left as it was.
    cost : float
        The fraction of each trade's value that is lost.
    smile_conventions : dict, optional
        Keyword arguments of `fx_smile_quotes`, for a history with wings. Without wings, strikes are the forwards.
    """
    checks.between("cost", cost, 0, 1)
    checks.positive("tolerance", tolerance)
    payoffs, quotes = vanilla_payoffs(options), QuoteHistory(history, smile_conventions or {})
    history = quotes.table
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
    history, days = history.iloc[: last.max() + 1], days[: last.max() + 1]
    hedger = Hedger(process.dynamics(), Sampling(paths, seed), tolerance)
    values, deltas = np.full((2, len(payoffs), len(history)), np.nan)
    for row, date in enumerate(progress(history.index, "backtest")):
        market = quotes.market_on(date, hedger.model)
        fitted = [*free, *smile_free] if quotes.has_wings(date) else free
        if row and not recalibrate:
            hedger.keep(market)
        elif not hedger.refit(market, quotes.on(date, market), fitted):
            if not row:
                raise InputError(
                    f"the first date's fit misses by {hedger.fits[0]['fit_error']:.2%} of volatility; "
                    "free more parameters or raise tolerance"
                )
            continue
        if (alive := last > row).any():
            left = (expiries[alive] - days[row]) / DAYS_PER_YEAR
            values[alive, row], deltas[alive, row] = hedger.price(hedger.model, left, strikes[alive], signs[alive])
    parameters = pd.DataFrame(hedger.fits, history.index)
    warn_of_misses(parameters, tolerance, lambda date: f"{date:%F}")
    if not quotes.has_caps:
        parameters = parameters.drop(columns=[*RATE_COLUMNS, "cap_error"])
    spots, spans = history["spot"].to_numpy(), np.diff(days) / DAYS_PER_YEAR
    domestic, foreign = (np.exp(np.append(0.0, np.cumsum(history[name].to_numpy()[:-1] * spans))) for name in RATES)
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
