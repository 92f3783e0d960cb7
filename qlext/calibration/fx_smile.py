"""Strikes from the FX market's quotes by delta."""

import math
import numbers
import re
import warnings

import numpy as np
import pandas as pd
import QuantLib as ql

from qlext import checks
from qlext.errors import InputError, QlextWarning
from qlext.market.dates import as_years, model_time, today
from qlext.market.handles import CurveLike, DailyCurve, QuoteLike, as_curve, as_quote, quote_value

_DELTA_TYPES = (ql.DeltaVolQuote.Spot, ql.DeltaVolQuote.Fwd, ql.DeltaVolQuote.PaSpot, ql.DeltaVolQuote.PaFwd)
_ROLL_DAYS = 4  # by which a weekend and holidays can delay an expiry


def fx_smile_quotes(
    smile: pd.DataFrame,
    spot: QuoteLike,
    domestic_curve: CurveLike,
    foreign_curve: CurveLike,
    *,
    delta_type: int = ql.DeltaVolQuote.Spot,
    atm_type: int = ql.DeltaVolQuote.AtmDeltaNeutral,
    forward_delta_after: float = math.inf,
) -> pd.DataFrame:
    """A row of `maturity`, `strike` and `vol` for each option, labelled by expiry and delta ("25P", "ATM", "25C").

    `smile` has the columns `expiry` and `atm`, and pairs such as `rr25` and `bf25`, in decimals. Butterflies are
    smile strangles: a wing's volatility is atm + bf +- rr / 2. Expiries beyond `forward_delta_after` years use the
    forward version of `delta_type`, as the market does beyond one year. For tenors and dates these are calendar years.
    """
    checks.has_columns("smile", smile, ("expiry", "atm"))
    checks.one_of("delta_type", delta_type, _DELTA_TYPES)
    deltas = sorted({int(found[1]) for name in smile if (found := re.fullmatch(r"(?:rr|bf)(\d+)", str(name)))})
    checks.has_columns("smile", smile, [f"{kind}{delta}" for delta in deltas for kind in ("rr", "bf")])
    _warn_of_unused(smile, deltas)
    value = checks.positive("spot", quote_value("spot", as_quote("spot", spot)))
    named = {"domestic_curve": domestic_curve, "foreign_curve": foreign_curve}
    curves = [DailyCurve(name, as_curve(name, curve)) for name, curve in named.items()]
    rows, expiries = {}, dict[float, dict]()
    for quote in smile.to_dict("records"):
        time = checks.positive(f"the expiry {quote['expiry']}", as_years("an expiry", quote["expiry"]))
        if (first := expiries.setdefault(time, quote)) is not quote:
            raise InputError(
                f"smile has two rows that expire together, {first['expiry']} and {quote['expiry']}; keep one"
            )
        discounts = [float(curve(time)) for curve in curves]
        kind = _DELTA_TYPES[_DELTA_TYPES.index(delta_type) | _is_beyond(quote["expiry"], forward_delta_after)]
        wings = [(ql.Option.Put, delta) for delta in deltas] + [(ql.Option.Call, delta) for delta in [0, *deltas[::-1]]]
        for side, delta in wings:
            label = f"{delta}{'C' if side > 0 else 'P'}" if delta else "ATM"
            vol = quote["atm"] + (quote[f"bf{delta}"] + side * quote[f"rr{delta}"] / 2 if delta else 0.0)
            if np.isnan(vol):
                continue
            name = f"the {quote['expiry']} {label} volatility (a decimal)"
            deviation = checks.between(name, vol, 1e-6, 3) * math.sqrt(time)
            calculator = ql.BlackDeltaCalculator(side, kind, value, *discounts, deviation)
            try:
                strike = calculator.strikeFromDelta(side * delta / 100) if delta else calculator.atmStrike(atm_type)
            except RuntimeError as error:
                raise InputError(f"{quote['expiry']} {label} has no strike ({error}); try forward deltas") from None
            rows[str(quote["expiry"]), label] = time, strike, vol
    index = pd.MultiIndex.from_tuples(rows, names=["expiry", "delta"])
    return pd.DataFrame(list(rows.values()), index, ["maturity", "strike", "vol"])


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
