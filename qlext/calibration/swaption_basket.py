"""Co-terminal swaptions chosen from a volatility matrix."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
import QuantLib as ql

from qlext import checks
from qlext.calibration.cap_quotes import CAP_COLUMNS, CapQuote, cap_quote
from qlext.calibration.volatility_quotes import volatility_and_shift
from qlext.errors import InputError
from qlext.market.conventions import index_currency, standard_swap, swap_spot_days
from qlext.market.dates import PeriodLike, as_period, model_time, period_years, today
from qlext.market.handles import CurveLike, DailyCurve, as_curve


@dataclass(frozen=True, eq=False)
class SwaptionQuote:
    """One swaption of a `SwaptionBasket`, with what turns its volatility into a price on the day it was built.

    Attributes
    ----------
    name : str
        The expiry and the term, such as "5Y x 10Y".
    swaption : ql.Swaption
        On a notional of 1: a payer if the strike is at or above the forward rate, and otherwise a receiver.
    volatility : float
        As quoted, as a decimal.
    shift : float or None
        That of a shifted volatility as a decimal, zero for a lognormal one and None for a normal one.
    forward, strike : float
        The forward swap rate and the fixed rate, as decimals.
    annuity : float
        Today's value of the fixed leg at a rate of 1.
    expiry : float
        In years from today.
    """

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
        """The swaption's price by Bachelier's or Black's formula.

        Parameters
        ----------
        volatility : float
            Of the quote's own type, as a decimal.

        Returns
        -------
        float
            For a notional of 1.
        """
        terms = self._side, self.strike, self.forward, volatility * math.sqrt(self.expiry), self.annuity
        return ql.bachelierBlackFormula(*terms) if self.shift is None else ql.blackFormula(*terms, self.shift)

    def implied_volatility(self, price: float) -> float:
        """The volatility of the quote's own type that gives a price.

        Parameters
        ----------
        price : float
            For a notional of 1.

        Returns
        -------
        float
            A decimal. It is infinite for a price that no lognormal volatility reaches.
        """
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
    """The quotes to which one currency's Gaussian rate is fitted, as `coterminal_swaptions` returns them.

    Its strikes and prices are those of the day and the curves on which it was built.

    Attributes
    ----------
    quotes : tuple of SwaptionQuote
        The swaptions in order of expiry, one for each.
    discount_curve : ql.YieldTermStructureHandle
        The curve that discounts them.
    currency : str
        The code of the index's currency, which is empty if it has none.
    """

    quotes: tuple[SwaptionQuote, ...]
    discount_curve: ql.YieldTermStructureHandle
    currency: str
    _caps: tuple[CapQuote, ...] = field(default=(), repr=False)

    def with_caps(
        self, caps: pd.DataFrame, index: ql.IborIndex, *, volatility_type: str | None = None, shift: float | None = None
    ) -> "SwaptionBasket":
        """This basket with caps and floors added, to which `calibrate_hull_white` can fit the reversion.

        Each starts at spot. On an Ibor index it has a caplet for each of the index's periods but the first. On an
        overnight index it has one for every three months, on the rate compounded over them, and the volatility of
        each runs until a third of the way from its first fixing to its last, as in QuantLib's pricer of such coupons.

        Parameters
        ----------
        caps : pandas.DataFrame
            A row for each cap, with its `term`, such as "5Y", and either `vol`, its flat volatility as a decimal, or
            `price`, for a notional of 1. Optional columns are `strike` (a decimal; at the money where it is empty),
            `option` ("cap", the default, or "floor"), `type` and `shift`. A row without a quote is skipped.
        index : ql.IborIndex or ql.OvernightIndex
            What the caps are on, with its projection curve. It may differ from the swaptions' index.
        volatility_type : str, optional
            "normal", "lognormal" or "shifted", if `caps` has no column `type`.
        shift : float, optional
            The shift as a decimal, if `caps` has no column `shift`.

        Returns
        -------
        SwaptionBasket
            A new one. A price is shown in a fit's table as its normal volatility.
        """
        if not isinstance(caps, pd.DataFrame):
            raise InputError(f"caps is a {type(caps).__name__}; give a DataFrame")
        checks.has_columns("caps", caps, ("term", "price" if "price" in caps else "vol"))
        for column in set(caps) - set(CAP_COLUMNS):
            if near := checks.suggestion(column, set(CAP_COLUMNS) - set(caps)):
                raise InputError(f"caps has a column {column!r}, which would not be read; rename or drop it{near}")
        if (currency := index_currency(_checked_index(index))) != self.currency:
            raise InputError(f"the caps' index is in {currency}, but the swaptions are in {self.currency}")
        curve, defaults = DailyCurve("discount_curve", self.discount_curve), {"type": volatility_type, "shift": shift}
        rows = [pd.Series(defaults | row, dtype=object).dropna().to_dict() for row in caps.to_dict("records")]
        quotes = (*self._caps, *(cap_quote(row, index, curve) for row in rows if "vol" in row or "price" in row))
        names = pd.Index([quote.name for quote in quotes])
        if names.has_duplicates:
            raise InputError(f"the {names[names.duplicated()][0]} is quoted twice; keep one currency, index and type")
        return replace(self, _caps=quotes)


def caps_of(basket: SwaptionBasket) -> tuple[CapQuote, ...]:
    return basket._caps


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
    fixed_tenor: PeriodLike | None = None,
    fixed_day_counter: ql.DayCounter | None = None,
) -> SwaptionBasket:
    """Choose from quoted volatilities the swaptions whose swaps all end near one maturity.

    For each expiry it takes the term that ends nearest to `maturity`, and the longer of two that end equally near.

    Parameters
    ----------
    volatilities : pandas.DataFrame
        Decimals: a matrix with expiries such as "5Y" as its index and terms as its columns, or a table with the columns
        `expiry`, `term` and `vol`, and optionally `type` and `shift`. Empty cells are skipped.
    index : ql.IborIndex or ql.OvernightIndex
        That of the swaps' floating legs, with its projection curve.
    discount_curve : yield curve, its handle, or float
        A number is a flat continuous rate, as a decimal.
    maturity : float or str
        When the swaps end, as years from today or a tenor such as "20Y".
    tolerance : float or str, default 1.0
        How far from `maturity` a swap may end, as years or a tenor. An expiry without such a swap is left out.
    strike_offset : float, default 0.0
        The strike less the forward swap rate, as a decimal. The swaption is the one that is out of the money.
    volatility_type : str, optional
        "normal", "lognormal" or "shifted" (lognormal), if `volatilities` has no column `type`.
    shift : float, optional
        The shift as a decimal, if `volatilities` has no column `shift`.
    fixed_tenor : str or ql.Period, optional
        The period of the fixed legs. By default it is the usual one for the currency and the index.
    fixed_day_counter : ql.DayCounter, optional
        That of the fixed legs, by default the usual one.

    Returns
    -------
    SwaptionBasket
        For `calibrate_hull_white` or `calibrate_burrin`.
    """
    curve, index = as_curve("discount_curve", discount_curve), _checked_index(index)
    target = checks.positive("maturity", years_of("maturity", maturity))
    tolerance = checks.non_negative("tolerance", years_of("tolerance", tolerance))
    checks.finite("strike_offset", strike_offset)
    candidates: dict[tuple[float, float, float], dict[str, Any]] = {}
    for row in _tidy(volatilities).to_dict("records"):
        expiry, term = (period_years(as_period(f"a swaption {key}", row[key])) for key in ("expiry", "term"))
        distance = round(abs(expiry + term - target), 9)
        if distance > tolerance or not 0 < expiry < target:
            continue
        if candidates.setdefault((expiry, distance, -term), row)["vol"] != row["vol"]:
            raise InputError(
                f"the {row['expiry']} x {row['term']} swaption is quoted twice; keep one currency and type"
            )
    nearest = {key[0]: candidates[key] for key in sorted(candidates, reverse=True)}  # a tie goes to the longer term
    if not nearest:
        raise InputError(f"no swaption ends within {tolerance:g} years of maturity {target:g}; raise the tolerance")
    fixed = {"fixed_tenor": fixed_tenor, "fixed_day_counter": fixed_day_counter}
    rows = [{"type": volatility_type, "shift": shift} | nearest[expiry] for expiry in sorted(nearest)]
    quotes = tuple(_quote(row, index, curve, strike_offset, fixed) for row in rows)
    return SwaptionBasket(quotes, curve, index_currency(index))


def years_of(name: str, value: float | PeriodLike) -> float:
    """A tenor's nominal years, without a calendar."""
    return period_years(as_period(name, value)) if isinstance(value, str | ql.Period) else value


def _checked_index(index: ql.IborIndex) -> ql.IborIndex:
    if not isinstance(index, ql.IborIndex):
        raise InputError(f"index is {index!r}; give an Ibor or overnight index with its curve, as ql.Euribor6M(curve)")
    return index


def _tidy(volatilities: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(volatilities, pd.DataFrame):
        raise InputError(f"volatilities is a {type(volatilities).__name__}; give a DataFrame")
    if "expiry" not in volatilities:
        matrix = volatilities.rename_axis(index="expiry", columns="term")
        volatilities = matrix.stack().rename("vol").reset_index()
    checks.has_columns("volatilities", volatilities, ("expiry", "term", "vol"))
    return volatilities.dropna(subset="vol")


def _quote(
    row: dict[str, Any], index: ql.IborIndex, curve: ql.YieldTermStructureHandle, offset: float, fixed: dict[str, Any]
) -> SwaptionQuote:
    name, calendar = f"{row['expiry']} x {row['term']}", index.fixingCalendar()
    volatility, shift = volatility_and_shift(f"{name} swaption", row)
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
            f"the {name} swaption has a {row['type']} volatility, but its forward is {forward:.4%} and its strike "
            f"{strike:.4%}; negative rates need normal volatilities, or a shift larger than {shift:g}"
        )
    swap = standard_swap(index, ql.Swap.Payer if offset >= 0 else ql.Swap.Receiver, 1.0, start, end, strike, **fixed)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(expiry))
    return SwaptionQuote(name, swaption, volatility, shift, forward, strike, annuity, model_time(expiry))
