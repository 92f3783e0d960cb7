"""Co-terminal swaptions chosen from a volatility matrix."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.market.conventions import standard_swap, swap_spot_days
from qlext.market.dates import as_period, model_time, period_years, today
from qlext.market.handles import CurveLike, as_curve

VOLATILITY_TYPES = ("normal", "lognormal", "shifted")
_LARGEST = {"normal": 0.1, "lognormal": 5.0, "shifted": 5.0}


@dataclass(frozen=True, eq=False)
class SwaptionQuote:
    """A swaption on a notional of 1, and what turns its quoted volatility into a price today."""

    name: str
    swaption: ql.Swaption
    volatility: float
    shift: float | None  # None for a normal volatility
    forward: float
    strike: float
    annuity: float
    expiry: float

    @property
    def _side(self) -> int:
        return ql.Option.Call if self.strike >= self.forward else ql.Option.Put

    def price(self, volatility: float) -> float:
        terms = self._side, self.strike, self.forward, volatility * math.sqrt(self.expiry), self.annuity
        return ql.bachelierBlackFormula(*terms) if self.shift is None else ql.blackFormula(*terms, self.shift)

    def implied_volatility(self, price: float) -> float:
        terms = self._side, self.strike, self.forward
        if price <= 0:
            return 0.0
        if self.shift is None:
            return ql.bachelierBlackFormulaImpliedVol(*terms, self.expiry, price, self.annuity)
        if price >= self.price(1e3):  # a Gaussian rate can be worth more than any lognormal one
            return math.inf
        guess = self.volatility * math.sqrt(self.expiry)
        deviation = ql.blackFormulaImpliedStdDev(*terms, price, self.annuity, self.shift, guess, 1e-12, 200)
        return deviation / math.sqrt(self.expiry)


@dataclass(frozen=True, eq=False)
class SwaptionBasket:
    """Quotes in order of expiry, one for each."""

    quotes: tuple[SwaptionQuote, ...]
    discount_curve: ql.YieldTermStructureHandle
    currency: str


def coterminal_swaptions(
    volatilities: pd.DataFrame,
    index: ql.IborIndex,
    discount_curve: CurveLike,
    maturity: float | str,
    *,
    tolerance: float | str = 1.0,
    strike_offset: float = 0.0,
    volatility_type: str | None = None,
    shift: float | None = None,
    fixed_tenor: str | ql.Period | None = None,
    fixed_day_counter: ql.DayCounter | None = None,
) -> SwaptionBasket:
    """For each expiry, the swaption whose expiry plus term is nearest to `maturity`, if within `tolerance` (years).

    `volatilities` is a matrix with expiries as rows and terms as columns, or has the columns `expiry`, `term` and
    `vol`, and optionally `type` and `shift`. Types are "normal", "lognormal" and "shifted". Strikes are the forward
    rate plus `strike_offset`, and the option is the one out of the money.
    """
    curve, target = (
        as_curve("discount_curve", discount_curve),
        checks.positive("maturity", _years("maturity", maturity)),
    )
    tolerance = checks.non_negative("tolerance", _years("tolerance", tolerance))
    checks.finite("strike_offset", strike_offset)
    candidates: dict[tuple[float, float, float], dict[str, Any]] = {}
    for row in _tidy(volatilities).to_dict("records"):
        expiry, term = (period_years(as_period(f"a swaption {key}", row[key])) for key in ("expiry", "term"))
        is_near = (distance := round(abs(expiry + term - target), 9)) <= tolerance and 0 < expiry < target
        if is_near and candidates.setdefault((expiry, distance, -term), row)["vol"] != row["vol"]:
            raise InputError(
                f"the {row['expiry']} x {row['term']} swaption is quoted twice; keep one currency and type"
            )
    nearest = {key[0]: candidates[key] for key in sorted(candidates, reverse=True)}  # a tie goes to the longer term
    if not nearest:
        raise InputError(f"no swaption ends within {tolerance:g} years of maturity {target:g}; raise the tolerance")
    fixed = {"fixed_tenor": fixed_tenor, "fixed_day_counter": fixed_day_counter}
    rows = [{"type": volatility_type, "shift": shift} | nearest[expiry] for expiry in sorted(nearest)]
    quotes = tuple(_quote(row, index, curve, strike_offset, fixed) for row in rows)
    return SwaptionBasket(quotes, curve, "" if index.currency().empty() else index.currency().code())


def _years(name: str, value: Any) -> Any:
    return period_years(as_period(name, value)) if isinstance(value, str | ql.Period) else value


def _tidy(volatilities: Any) -> pd.DataFrame:
    if not isinstance(volatilities, pd.DataFrame):
        raise InputError(f"volatilities is a {type(volatilities).__name__}; give a DataFrame")
    if "expiry" not in volatilities:
        matrix = volatilities.rename_axis(index="expiry", columns="term")
        volatilities = matrix.stack().rename("vol").reset_index()
    checks.has_columns("volatilities", volatilities, ("expiry", "term", "vol"))
    return volatilities.dropna(subset="vol")


def _quote(row: dict[str, Any], index: Any, curve: Any, offset: float, fixed: dict[str, Any]) -> SwaptionQuote:
    name = f"{row['expiry']} x {row['term']}"
    kind = checks.one_of(f"the volatility type of the {name} swaption", row["type"], VOLATILITY_TYPES)
    volatility = checks.between(
        f"the {kind} volatility (a decimal) of the {name} swaption", row["vol"], 1e-8, _LARGEST[kind]
    )
    given = None if pd.isna(row["shift"]) else row["shift"]
    shift = (
        None
        if kind == "normal"
        else checks.non_negative(f"the shift of the {name} swaption", given if kind == "shifted" else given or 0.0)
    )
    calendar = index.fixingCalendar()
    expiry = calendar.advance(today(), as_period("expiry", row["expiry"]), ql.ModifiedFollowing)
    start = calendar.advance(expiry, swap_spot_days(index), ql.Days)
    end = start + as_period("term", row["term"])
    probe = standard_swap(index, ql.Swap.Payer, 1.0, start, end, 0.0, **fixed)
    probe.setPricingEngine(ql.DiscountingSwapEngine(curve))
    try:
        forward, annuity = probe.fairRate(), abs(probe.fixedLegBPS()) * 1e4
    except RuntimeError as error:
        raise InputError(f"the {name} swaption has no forward rate ({error}); check the index's curve") from None
    strike = forward + offset
    if shift is not None and min(forward, strike) + shift <= 0:
        raise InputError(
            f"the {name} swaption has a {kind} volatility, but its forward is {forward:.4%} and its strike "
            f"{strike:.4%}; negative rates need normal volatilities, or a shift larger than {shift:g}"
        )
    swap = standard_swap(index, ql.Swap.Payer if offset >= 0 else ql.Swap.Receiver, 1.0, start, end, strike, **fixed)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(expiry))
    return SwaptionQuote(name, swaption, volatility, shift, forward, strike, annuity, model_time(expiry))
