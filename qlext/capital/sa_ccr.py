"""Exposure at default by Basel's standardised approach, CRE52."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd

from qlext import checks
from qlext.arrays import Array
from qlext.capital import add_ons
from qlext.capital import supervisory as basel
from qlext.capital.add_ons import BUCKETS, Book, RateShift, Timing
from qlext.capital.mapping.reader import CapitalReader, components_of, value_by_own_engines
from qlext.capital.margin import MarginTerms, checked_margin_period, todays_initial_margin
from qlext.display import ShownAsTable
from qlext.engines.xva.exposure import ReadNettingSet
from qlext.engines.xva.model import Model
from qlext.engines.xva.portfolio import todays_values
from qlext.errors import InputError, blame
from qlext.instruments.netting_set import Collateral, NettingSet
from qlext.instruments.positions import Payments, Position
from qlext.market.market import Market
from qlext.processes.protocol import ExposureProcess


@dataclass(frozen=True, eq=False)
class SaCcrResult(ShownAsTable):
    """Amounts are in `currency`, the base currency, and `ead` is 1.4 x (`replacement_cost` + `pfe`).

    `collateral` is Basel's C, and `pfe` is `multiplier` x `addon`. A margined set has a `margin_period`, in business
    days, and the same steps without margin as `unmargined`; its `ead` is the lesser of the two. `maturity` is the
    effective maturity in years, for BA-CVA. `trades` has each step by trade and part, and `hedging_sets` their sums.
    """

    currency: str
    ead: float
    value: float
    collateral: float
    replacement_cost: float
    addon: float
    multiplier: float
    pfe: float
    maturity: float
    margin_period: int | None
    unmargined: "SaCcrResult | None" = field(repr=False)
    trades: pd.DataFrame = field(repr=False)
    hedging_sets: pd.DataFrame = field(repr=False)

    def figures(self) -> dict[str, float]:
        """The numbers by name, with NaN for those that only a margined set has."""
        figures = {name: value for name, value in vars(self).items() if isinstance(value, float)}
        unmargined_ead = self.unmargined.ead if self.unmargined else np.nan
        return figures | {"margin_period": self.margin_period or np.nan, "unmargined_ead": unmargined_ead}


@overload
def sa_ccr(
    netting_set: NettingSet,
    market: Market | ExposureProcess,
    *,
    value: float | None = ...,
    rate_shift: RateShift = ...,
    margin_period: int | None = ...,
    other_addon: float = ...,
) -> SaCcrResult: ...
@overload
def sa_ccr(
    netting_set: Mapping[str, NettingSet],
    market: Market | ExposureProcess,
    *,
    value: Mapping[str, float] | None = ...,
    rate_shift: RateShift = ...,
    margin_period: Mapping[str, int] | None = ...,
    other_addon: Mapping[str, float] | None = ...,
) -> dict[str, SaCcrResult]: ...
def sa_ccr(
    netting_set: NettingSet | Mapping[str, NettingSet],
    market: Market | ExposureProcess,
    *,
    value: Any = None,
    rate_shift: RateShift = "eu",
    margin_period: Any = None,
    other_addon: Any = None,
) -> Any:
    """Exposure at default by SA-CCR, without simulation. docs/capital.md says how each trade is mapped.

    Parameters
    ----------
    netting_set : NettingSet, or a dict of them
        For a dict, `value`, `margin_period` and `other_addon` are dicts too, with any of its keys.
    market : Market, or a process
        Its base currency is the reporting currency. Options are valued by the process, or for a `Market` by the
        pricing engines that are set on them.
    value : float, optional
        The netting set's value in the base currency, in place of ours.
    rate_shift : "eu", "us" or dict, default "eu"
        What is added to low forwards and strikes of rate options. "eu" lifts the lower of the two to 0.1%, option
        by option. "us" does so for the lowest in each currency, over all the netting sets given. A dict has a
        decimal for each currency that needs one, as Basel's text has it.
    margin_period : int, optional
        The margin period of risk in business days, taken as it is. By default it follows from the `Collateral`,
        with Basel's floors. Give it for illiquid collateral, disputes or cleared trades.
    other_addon : float, optional
        The add-on of trades that are left out of the netting set, such as credit or commodities, in the base currency.

    Returns
    -------
    SaCcrResult, or a dict of them
    """
    rate_shift = add_ons.checked_shift(rate_shift)
    process = None if isinstance(market, Market) else market
    if not isinstance(today := getattr(process, "market", market), Market):
        raise InputError(f"market is a {type(market).__name__}; give a qlext.Market, or a process that has one")
    reader, models = CapitalReader(today), None if process is None else _Models(process)
    if not isinstance(netting_set, Mapping):
        standing = _read(netting_set, reader, models, value)
        return exposure_at_default(standing, today, rate_shift, margin_period, other_addon or 0.0)
    values = _by_netting_set("value", value, netting_set)
    periods = _by_netting_set("margin_period", margin_period, netting_set)
    others = _by_netting_set("other_addon", other_addon, netting_set)
    standings, results = {}, {}
    for name, each in netting_set.items():
        with blame(f"netting set {name!r}"):
            standings[name] = _read(each, reader, models, values.get(name))
    if rate_shift == "us":
        rate_shift = add_ons.shifts_by_currency((each.book for each in standings.values()), today.currencies)
    for name, standing in standings.items():
        with blame(f"netting set {name!r}"):
            results[name] = exposure_at_default(standing, today, rate_shift, periods.get(name), others.get(name, 0.0))
    return results


class Standing(NamedTuple):
    """A netting set today. `initial_margin` is what we hold beside the agreement's independent amount."""

    book: Book
    value: float
    collateral: Collateral | None
    initial_margin: float


def book_of(trades: Mapping[str, list[Position]]) -> Book:
    return Book.of({name: components_of(positions) for name, positions in trades.items()})


def _by_netting_set(argument: str, given: Any, netting_sets: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} is {given!r}, but the netting sets are a dict; give a dict with their names")
    return {checks.one_of(f"a key of {argument}", name, netting_sets): each for name, each in (given or {}).items()}


class _Models:
    """Netting sets share a model, until one of them outlasts it."""

    def __init__(self, process: ExposureProcess) -> None:
        self._latest = Model(process, 0)

    def reaching(self, day: int) -> Model:
        if day > self._latest.last_day:
            self._latest = Model(self._latest.process, day)
        return self._latest


def _read(netting_set: NettingSet, reader: CapitalReader, models: _Models | None, value: float | None) -> Standing:
    if not isinstance(netting_set, NettingSet):
        raise InputError(f"netting_set is a {type(netting_set).__name__}; give a qlext.NettingSet, or a dict of them")
    if value is None and models is None:
        trades, value = _read_and_value(netting_set, reader)
    else:
        trades = reader.read_all(netting_set)
    collateral, held = netting_set.collateral, 0.0
    if value is None or (collateral and collateral.initial_margin):
        read = ReadNettingSet.of(netting_set, trades, reader.market_today.spots)
        model = None if models is None else models.reaching(read.events.last_day)
        held = todays_initial_margin(read, model)
        if value is None and model is not None:
            value = float(todays_values(trades, model).sum())
    return Standing(book_of(trades), checks.finite("value", value), collateral, held)


def _read_and_value(netting_set: NettingSet, reader: CapitalReader) -> tuple[dict[str, list[Position]], float]:
    """Without a model."""
    trades: dict[str, list[Position]] = {}
    linear, value, today = [], 0.0, reader.market_today
    for name, trade in dict(netting_set.trades).items():
        trades[name] = reader.read(name, trade)
        payments = [position for position in trades[name] if isinstance(position, Payments)]
        if len(payments) == len(trades[name]):
            linear += payments
        else:
            with blame(f"trade {name!r}"):
                value += value_by_own_engines(reader.last, reader)
    return trades, value + today.value(Payments.join(linear))


def exposure_at_default(
    standing: Standing, market: Market, rate_shift: RateShift, margin_period: int | None, other_addon: float = 0.0
) -> SaCcrResult:
    checks.non_negative("other_addon", other_addon)
    book, value = standing.book, standing.value
    terms = MarginTerms.of(standing.collateral, book.live_trades, checked_margin_period(margin_period))
    if margin_period is not None and terms.margin_period is None:
        raise InputError(f"margin_period is {margin_period}, but the counterparty posts no margin; leave it out")
    steps = _Steps(book, market, rate_shift)
    collateral = terms.held_today(value) + terms.independent + standing.initial_margin

    def result(maturity_factors: Array, least_cost: float) -> SaCcrResult:
        trades, hedging_sets = steps.tables(maturity_factors)
        addon, cost = float(hedging_sets["addon"].sum()) + other_addon, max(value - collateral, least_cost, 0.0)
        multiplier = float(add_ons.multiplier(value - collateral, addon))
        return SaCcrResult(
            currency=market.base_currency,
            ead=basel.ALPHA * (cost + multiplier * addon),
            value=value,
            collateral=float(collateral),
            replacement_cost=float(cost),
            addon=addon,
            multiplier=multiplier,
            pfe=multiplier * addon,
            maturity=steps.effective_maturity,
            margin_period=None,
            unmargined=None,
            trades=trades,
            hedging_sets=hedging_sets,
        )

    unmargined = result(steps.timing.unmargined_factor, 0.0)
    if terms.margin_period is None:
        return unmargined
    margined = result(np.full(len(book.rows), terms.maturity_factor), float(terms.uncalled(standing.initial_margin)))
    ead = min(margined.ead, unmargined.ead)
    return replace(margined, ead=ead, margin_period=terms.margin_period, unmargined=unmargined)


class _Steps:
    """Those by component that do not depend on the margin."""

    def __init__(self, book: Book, market: Market, rate_shift: RateShift) -> None:
        rows, codes, is_fx = book.rows, market.currencies, book.is_fx
        spots, timing = np.array([market.spot(code) for code in codes]), Timing.of(rows, is_fx)
        shifts, sizes = add_ons.option_shifts(book, rate_shift, codes), add_ons.notionals(rows, spots)
        notionals, is_option = sizes * add_ons.collar_sizes(rows, shifts), rows["kind"] != 0
        payoffs = np.where(rows["payoff"] > 0, rows["payoff"] * spots[rows["payoff_currency"]], np.inf)
        self.timing, self._book, self._limits = timing, book, payoffs / book.factors[rows["hedging_set"]]
        self.effective_maturity = float(add_ons.maturities_by_trade(book, sizes, timing.maturity))
        self._names = pd.Index([each.name(codes) for each in book.hedging_sets], name="hedging_set", dtype=str)
        self._index = _part_index(book)
        self._columns = {
            "type": [each.part for each in book.components],
            "hedging_set": self._names[rows["hedging_set"]].to_numpy(),
            "notional": notionals,
            "start": np.where(is_fx, np.nan, timing.start),
            "end": np.where(is_fx, np.nan, timing.end),
            "maturity": timing.maturity,
            "expiry": np.where(is_option, timing.expiry, np.nan),
            "bucket": np.where(is_fx, np.nan, timing.bucket + 1),
            "duration": np.where(is_fx, np.nan, timing.duration),
            "adjusted_notional": notionals * timing.duration,
            "forward": rows["forward"],
            "strike": rows["strike"],
            "shift": np.where(is_option & ~is_fx, shifts, np.nan),
            "delta": add_ons.deltas(rows, timing.deviation, shifts),
        }
        self._unscaled = notionals * timing.duration * self._columns["delta"]

    def tables(self, maturity_factors: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
        """By component, and by hedging set."""
        book, effective = self._book, np.clip(self._unscaled * maturity_factors, -self._limits, self._limits)
        last_steps = {"maturity_factor": maturity_factors, "effective_notional": effective}
        by_bucket = np.zeros((len(book.hedging_sets), BUCKETS))
        np.add.at(by_bucket, (book.rows["hedging_set"], self.timing.bucket), effective)
        is_fx, sizes = np.array([each.is_fx for each in book.hedging_sets], bool), add_ons.aggregated(by_bucket)
        hedging_sets = {
            "asset_class": np.where(is_fx, "FX", "IR"),
            **{f"bucket_{number + 1}": np.where(is_fx, np.nan, by_bucket[:, number]) for number in range(BUCKETS)},
            "effective_notional": np.where(is_fx, by_bucket[:, 0], sizes),
            "factor": book.factors,
            "addon": book.factors * sizes,
        }
        return pd.DataFrame(self._columns | last_steps, self._index), pd.DataFrame(hedging_sets, self._names)


def _part_index(book: Book) -> pd.MultiIndex:
    """Each trade's components count from 1."""
    trades = book.rows["trade"]
    parts = np.arange(len(trades)) - np.searchsorted(trades, trades)
    levels: Sequence[Any] = [pd.Index(book.trade_names, tupleize_cols=False), 1 + np.arange(parts.max(initial=0) + 1)]
    return pd.MultiIndex(levels, [trades, parts], names=["trade", "part"], verify_integrity=False)
