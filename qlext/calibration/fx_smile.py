"""Strikes from the FX market's quotes by delta."""

import math
import numbers
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares
from scipy.special import ndtr

from qlext import checks
from qlext.arrays import Array, ArrayLike
from qlext.errors import InputError, QlextWarning
from qlext.market.dates import as_years, model_time, today
from qlext.market.handles import CurveLike, DailyCurve, QuoteLike, as_curve, as_quote, quote_value
from qlext.numerics.black import black_price, black_vega

BUTTERFLIES = ("smile", "broker")
_FORWARD_DELTAS = {  # the forward version of each type of delta
    ql.DeltaVolQuote.Spot: ql.DeltaVolQuote.Fwd,
    ql.DeltaVolQuote.Fwd: ql.DeltaVolQuote.Fwd,
    ql.DeltaVolQuote.PaSpot: ql.DeltaVolQuote.PaFwd,
    ql.DeltaVolQuote.PaFwd: ql.DeltaVolQuote.PaFwd,
}
_ROLL_DAYS = 4  # by which a weekend and holidays can delay an expiry
_SIDES = np.array([ql.Option.Put, ql.Option.Call])
_STRANGLE_TOLERANCE = 1e-7  # in volatility


def fx_smile_quotes(
    smile: pd.DataFrame,
    spot: QuoteLike,
    domestic_curve: CurveLike,
    foreign_curve: CurveLike,
    *,
    delta_type: int = ql.DeltaVolQuote.Spot,
    atm_type: int = ql.DeltaVolQuote.AtmDeltaNeutral,
    forward_delta_after: float = math.inf,
    butterfly: str = "smile",
) -> pd.DataFrame:
    """Turn at-the-money volatilities, risk reversals and butterflies into FX options by strike.

    Parameters
    ----------
    smile : DataFrame
        A row for each `expiry` (years, a tenor or a date), with the volatility `atm` and pairs such as `rr25` and
        `bf25`, all as decimals. A risk reversal is the call's volatility less the put's.
    spot : float, QuantLib quote or its handle
        Domestic currency per unit of foreign.
    domestic_curve, foreign_curve : QuantLib yield curve, its handle, or a flat continuous rate
        The discount curves.
    delta_type : int, default ql.DeltaVolQuote.Spot
        Or `Fwd`, or the premium-adjusted `PaSpot` or `PaFwd`.
    atm_type : int, default ql.DeltaVolQuote.AtmDeltaNeutral
        Or another of QuantLib's definitions of at the money, such as `AtmFwd`.
    forward_delta_after : float, default inf
        Expiries beyond so many years use the forward version of `delta_type`, as the market does beyond one year. For
        tenors and dates these are calendar years.
    butterfly : str, default "smile"
        With "smile" strangles, a wing's volatility is atm + bf +- rr / 2. A "broker" (market) strangle is a call and a
        put struck and priced at the one volatility atm + bf. The wings are then those of a smile that agrees with it.

    Returns
    -------
    DataFrame
        Indexed by `expiry` and `delta` (such as "25P", "ATM" and "25C"). It has each option's `maturity` in years,
        `strike` and `vol`, as `calibrate_heston` takes them.

    Warns
    -----
    QlextWarning
        If wings are left out, because a pair is half empty, its row has no `atm`, or a column is misnamed.
    """
    checks.has_columns("smile", smile, ("expiry", "atm"))
    checks.one_of("delta_type", delta_type, _FORWARD_DELTAS)
    checks.one_of("butterfly", butterfly, BUTTERFLIES)
    deltas = sorted({int(found[1]) for name in smile if (found := re.fullmatch(r"(?:rr|bf)(\d+)", str(name)))})
    checks.has_columns("smile", smile, [f"{kind}{delta}" for delta in deltas for kind in ("rr", "bf")])
    _warn_of_unused(smile, deltas)
    value = checks.positive("spot", quote_value("spot", as_quote("spot", spot)))
    domestic = DailyCurve("domestic_curve", as_curve("domestic_curve", domestic_curve))
    foreign = DailyCurve("foreign_curve", as_curve("foreign_curve", foreign_curve))
    rows, expiries = {}, dict[float, dict]()
    for quote in smile.to_dict("records"):
        time = checks.positive(f"the expiry {quote['expiry']}", as_years("an expiry", quote["expiry"]))
        if (first := expiries.setdefault(time, quote)) is not quote:
            raise InputError(
                f"smile has two rows that expire together, {first['expiry']} and {quote['expiry']}; keep one"
            )
        if pd.isna(quote["atm"]):
            continue
        expiry = _Expiry(
            name=str(quote["expiry"]),
            time=time,
            spot=value,
            domestic_discount=float(domestic(time)),
            foreign_discount=float(foreign(time)),
            delta_type=_FORWARD_DELTAS[delta_type] if _is_beyond(quote["expiry"], forward_delta_after) else delta_type,
            atm_type=atm_type,
        )
        wings = _wings(quote, deltas)
        if butterfly == "broker" and wings:
            wings = _from_broker(expiry, quote["atm"], wings)
        for option in expiry.options(quote["atm"], wings):
            rows[expiry.name, option.label] = time, option.strike, option.vol
    index = pd.MultiIndex.from_tuples(rows, names=["expiry", "delta"])
    return pd.DataFrame(list(rows.values()), index, ["maturity", "strike", "vol"])


class _Wing(NamedTuple):
    delta: int  # percent
    reversal: float
    butterfly: float


class _Option(NamedTuple):
    label: str
    strike: float
    vol: float


@dataclass(frozen=True)
class _Expiry:
    """The market and the conventions of one row of quotes."""

    name: str
    time: float
    spot: float
    domestic_discount: float
    foreign_discount: float
    delta_type: int
    atm_type: int

    def option(self, side: int, delta: int, vol: float) -> _Option:
        """A `delta` of zero stands for at the money."""
        label = f"{delta}{'C' if side > 0 else 'P'}" if delta else "ATM"
        deviation = checks.between(f"the {self.name} {label} volatility (a decimal)", vol, 1e-6, 3) * self.time**0.5
        calculator = ql.BlackDeltaCalculator(
            side, self.delta_type, self.spot, self.domestic_discount, self.foreign_discount, deviation
        )
        try:
            strike = calculator.strikeFromDelta(side * delta / 100) if delta else calculator.atmStrike(self.atm_type)
        except RuntimeError as error:
            raise InputError(f"{self.name} {label} has no strike ({error}); try forward deltas") from None
        return _Option(label, strike, vol)

    def options(self, atm: float, wings: list[_Wing]) -> list[_Option]:
        """From the furthest put to the furthest call, for smile strangles."""
        puts = [self.option(ql.Option.Put, wing.delta, atm + (wing.butterfly - wing.reversal / 2)) for wing in wings]
        calls = [self.option(ql.Option.Call, wing.delta, atm + (wing.butterfly + wing.reversal / 2)) for wing in wings]
        return [*puts, self.option(ql.Option.Call, 0, atm), *calls[::-1]]


def _wings(quote: Mapping[str, float], deltas: list[int]) -> list[_Wing]:
    wings = (_Wing(delta, quote[f"rr{delta}"], quote[f"bf{delta}"]) for delta in deltas)
    return [wing for wing in wings if pd.notna(wing.reversal) and pd.notna(wing.butterfly)]


def _from_broker(expiry: _Expiry, atm: float, quoted: list[_Wing]) -> list[_Wing]:
    """The smile strangles at which the smile gives every market strangle its price.

    Between and beyond its options, the smile's logarithm is a cubic spline in N(log(strike / forward) / deviation),
    with the deviation at the money.
    """
    forward, root = expiry.spot * expiry.foreign_discount / expiry.domestic_discount, math.sqrt(expiry.time)
    flat = np.array([[atm + wing.butterfly] for wing in quoted])
    strikes = np.array(
        [[expiry.option(int(side), wing.delta, atm + wing.butterfly).strike for side in _SIDES] for wing in quoted]
    )
    prices = black_price(forward, strikes, flat * root, _SIDES).sum(axis=1)
    vegas = root * black_vega(forward, strikes, flat * root).sum(axis=1)
    lowest = np.array([abs(wing.reversal) / 2 - 0.99 * atm for wing in quoted])  # the lower wing stays positive
    start = np.maximum([wing.butterfly for wing in quoted], lowest + 0.1 * atm)

    def position(strike: ArrayLike) -> Array:
        return ndtr(np.log(np.divide(strike, forward)) / (atm * root))

    def wings_with(moves: Array) -> list[_Wing]:
        return [wing._replace(butterfly=value) for wing, value in zip(quoted, (start + moves).tolist(), strict=True)]

    def misses(moves: Array) -> Array:
        options = sorted(expiry.options(atm, wings_with(moves)), key=lambda option: option.strike)
        spline = CubicSpline(position([each.strike for each in options]), np.log([each.vol for each in options]))
        deviations = np.exp(spline(position(strikes))) * root
        return (black_price(forward, strikes, deviations, _SIDES).sum(axis=1) - prices) / vegas

    fit = least_squares(misses, 0 * start, bounds=(lowest - start, np.inf), x_scale=0.01, xtol=1e-12, gtol=1e-14)
    if np.abs(fit.fun).max() > _STRANGLE_TOLERANCE:
        raise InputError(
            f"no {expiry.name} smile has both its risk reversals and its broker strangles; check their signs and units"
        )
    return wings_with(fit.x)


def _is_beyond(expiry: object, years: float) -> bool:
    """The one-year option is not beyond one year, be that 366 days or rolled over a weekend."""
    months = 12 * years
    if not isinstance(expiry, numbers.Real) and 0 < months < 1200 and abs(months - round(months)) < 1e-9:
        years = model_time(today() + ql.Period(round(months), ql.Months) + _ROLL_DAYS)
    return as_years("an expiry", expiry) > years


def _warn_of_unused(smile: pd.DataFrame, deltas: list[int]) -> None:
    wings = {delta: ["atm", f"rr{delta}", f"bf{delta}"] for delta in deltas}
    known = {name for names in wings.values() for name in names}
    unused = [
        f"the column {name!r} (name wings like 'rr25' and 'bf25')"
        for name in smile
        if name not in known and re.search(r"\d", str(name))
    ]
    for delta, names in wings.items():
        partial = smile[names[1:]].notna().any(axis=1) & smile[names].isna().any(axis=1)
        unused += [f"the {expiry} {delta}-delta wings (give all of {names})" for expiry in smile["expiry"][partial]]
    if unused:
        warnings.warn(f"fx_smile_quotes leaves out {'; '.join(unused)}", QlextWarning, stacklevel=3)
