"""QuantLib instruments from a table of trades."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import QuantLib as ql

from qlext import checks
from qlext.errors import InputError, blame
from qlext.files.tables import Field, Record, read_records
from qlext.instruments.netting_set import MAX_TRADES, Trade
from qlext.jobs.market import JobMarket, day_counter
from qlext.market.conventions import convention, schedule, standard_swap, swap_spot_days
from qlext.market.dates import as_date, as_period
from qlext.market.market import split_pair

_OPTIONAL = {
    "text": "netting_set day_count",
    "code": "currency pair",
    "word": "option settlement exchange_notional",
    "number": "strike far_strike final_notional gearing payment_lag lookback lockout",
    "date": "start expiry",
    "tenor": "index index_2 tenor",
}
_FIELDS = {
    "id": Field("text"),
    "type": Field("word"),
    "side": Field("word"),
    "notional": Field("number"),
    "end": Field("date"),
}
_FIELDS |= {name: Field(kind, False) for kind, names in _OPTIONAL.items() for name in names.split()}
_FIELDS |= dict.fromkeys(("rate", "spread", "spread_2"), Field("rate", False, 0.25))
_BOUGHT = {"buy": 1, "long": 1, "sell": -1, "short": -1}
_RECEIVED = {"receive": 1, "receiver": 1, "pay": -1, "payer": -1}
_YES = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_NIGHTLY = {"payment_lag": "paymentLag", "lookback": "lookbackDays", "lockout": "lockoutDays"}
_REQUIRED = object()


class _Row:
    """A record whose cells are taken one by one, so that any left over can be refused."""

    def __init__(self, record: Record, market: JobMarket) -> None:
        self.cells, self.market = dict(record), market

    def take(self, name: str, default: Any = _REQUIRED) -> Any:
        if name not in self.cells and default is _REQUIRED:
            raise InputError(f"{name} is empty; this type of trade needs it")
        return self.cells.pop(name, default)

    def choice(self, name: str, choices: dict[str, Any], default: Any = _REQUIRED) -> Any:
        return choices[checks.one_of(name, self.take(name, default), choices)]

    def amount(self, name: str) -> float:
        return checks.positive(f"{name} (the side gives the sign)", self.take(name))

    def date(self, name: str) -> ql.Date:
        return as_date(name, self.take(name))

    def life(self) -> tuple[ql.Date, ql.Date]:
        start, end = self.date("start"), self.date("end")
        if end <= start:
            raise InputError(f"end {end.ISO()} is not after start {start.ISO()}; check the dates")
        return start, end

    def nightly_terms(self, index: Any) -> dict[str, int]:
        names = _NIGHTLY if isinstance(index, ql.OvernightIndex) else {}
        days = {name: self.take(name, 0.0) for name in names}
        return {_NIGHTLY[name]: checks.whole(name, int(d) if d.is_integer() else d, 0, 30) for name, d in days.items()}


def _underlying(row: _Row, fixed_received: int) -> Any:
    currency = row.take("currency")
    index, notional, life = row.market.index(currency, row.take("index")), row.amount("notional"), row.life()
    usual = {} if isinstance(index, ql.OvernightIndex) else row.market.fixed_leg(currency)
    given = {"fixed_tenor": row.take("tenor", None), "fixed_day_counter": day_counter(row.take("day_count", None))}
    terms = usual | {name: value for name, value in given.items() if value is not None} | row.nightly_terms(index)
    side = ql.Swap.Receiver if fixed_received > 0 else ql.Swap.Payer
    return standard_swap(index, side, notional, *life, row.take("rate"), spread=row.take("spread", 0.0), **terms)


def _swap(row: _Row) -> Any:
    return _underlying(row, row.choice("side", _RECEIVED))


def _swaption(row: _Row, bermudan: bool = False) -> Trade:
    swap = _underlying(row, row.choice("option", _RECEIVED))
    index = swap.overnightIndex() if isinstance(swap, ql.OvernightIndexedSwap) else swap.iborIndex()
    starts = [ql.as_coupon(flow).accrualStartDate() for flow in swap.fixedLeg()]
    dates = [index.fixingCalendar().advance(start, -swap_spot_days(index), ql.Days) for start in starts]
    first = row.date("expiry") if "expiry" in row.cells else dates[0]
    exercise = (
        ql.BermudanExercise([first, *(d for d in dates[1:] if d > first)]) if bermudan else ql.EuropeanExercise(first)
    )
    settlements = {"physical": (), "cash": (ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice)}
    return Trade(
        ql.Swaption(swap, exercise, *row.choice("settlement", settlements, "physical")), row.choice("side", _BOUGHT)
    )


def _floating_leg(row: _Row, index: Any, dates: ql.Schedule, notionals: list[float], days: Any = None) -> Any:
    terms = {"gearings": [row.take("gearing", 1.0)], "spreads": [row.take("spread", 0.0)]}
    terms |= {"paymentDayCounter": days or index.dayCounter(), "paymentConvention": ql.ModifiedFollowing}
    if isinstance(index, ql.OvernightIndex):
        return ql.OvernightLeg(
            notionals, dates, index, paymentCalendar=index.fixingCalendar(), **terms, **row.nightly_terms(index)
        )
    return ql.IborLeg(notionals, dates, index, **terms)


def _periods(row: _Row, currency: str, index: Any) -> ql.Schedule:
    """An Ibor leg pays at its index's tenor; others at `tenor`, which defaults to a year."""
    is_ibor = index is not None and not isinstance(index, ql.OvernightIndex)
    tenor = index.tenor() if is_ibor else as_period("tenor", row.take("tenor", "1Y"))
    return schedule(convention(currency).calendar, *row.life(), tenor)


def _leg(row: _Row) -> Trade:
    currency, first = row.take("currency"), row.amount("notional")
    index = row.market.index(currency, row.take("index")) if "index" in row.cells else None
    dates, days = _periods(row, currency, index), day_counter(row.take("day_count", None))
    notionals = np.linspace(
        first, checks.non_negative("final_notional", row.take("final_notional", first)), len(dates) - 1
    ).tolist()
    if index is None:
        flows = list(
            ql.FixedRateLeg(dates, days or convention(currency).fixed_day_counter, notionals, [row.take("rate")])
        )
    else:
        flows = list(_floating_leg(row, index, dates, notionals, days))
    if row.choice("exchange_notional", _YES, "no"):
        repaid = -np.diff([0.0, *notionals, 0.0])
        flows += [
            ql.SimpleCashFlow(amount, date)
            for amount, date in zip(repaid.tolist(), [dates[0], *(f.date() for f in flows)], strict=True)
            if amount
        ]
    return Trade(
        ql.Swap([sorted(flows, key=lambda flow: flow.date())], [False]), row.choice("side", _RECEIVED), currency
    )


def _cap(row: _Row, kind: Any) -> Trade:
    currency = row.take("currency")
    index = row.market.index(currency, row.take("index"))
    leg = _floating_leg(row, index, _periods(row, currency, index), [row.amount("notional")])
    return Trade(kind(leg, [row.take("rate")]), row.choice("side", _BOUGHT))


def _currencies(row: _Row) -> tuple[str, str, Any, Any]:
    codes = split_pair("pair", row.take("pair"))
    for code in codes:
        row.market.market.spot(code)
    return *codes, *(getattr(ql, f"{code}Currency")() for code in codes)  # type: ignore[return-value]


def _fx_forward(row: _Row, legs: tuple[tuple[str, str, int], ...] = (("end", "strike", 1),)) -> list[Any]:
    (*_, foreign, domestic), notional, side = _currencies(row), row.amount("notional"), row.choice("side", _BOUGHT)
    return [
        ql.FxForward(notional, foreign, notional * row.amount(strike), domestic, row.date(date), side * sign < 0, 0)
        for date, strike, sign in legs
    ]


def _fx_option(row: _Row) -> Trade:
    payoff = ql.PlainVanillaPayoff(
        row.choice("option", {"call": ql.Option.Call, "put": ql.Option.Put}), row.amount("strike")
    )
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(row.date("end")))
    return Trade(option, row.choice("side", _BOUGHT) * row.amount("notional"), row.take("pair"))


def _mtm_swap(row: _Row) -> Any:
    """The pair's first currency keeps its notional, and `side` is that of its leg."""
    *codes, constant, resetting = _currencies(row)
    indexes = [row.market.index(code, row.take(name)) for code, name in zip(codes, ("index", "index_2"), strict=True)]
    calendar, life = ql.JointCalendar(*(convention(code).calendar for code in codes)), row.life()
    first, second = (
        schedule(calendar, *life, ql.Period("3M") if isinstance(i, ql.OvernightIndex) else i.tenor()) for i in indexes
    )
    kind = ql.MtMCrossCurrencyBasisSwap
    side = kind.ReceiveFxBaseCurrency if row.choice("side", _RECEIVED) > 0 else kind.PayFxBaseCurrency
    legs = (row.amount("notional"), constant, first, indexes[0], row.take("spread", 0.0), 1.0)
    swap = kind(side, *legs, 1.0, resetting, second, indexes[1], row.take("spread_2", 0.0), 1.0, False, 2, calendar)
    # QuantLib's store of exchange rates cannot be restored after use, so the job's travel with the trade.
    swap.fx_fixings = {day: rate for (*pair, day), rate in row.market.fx_fixings.items() if pair == codes}
    return swap


_BUILDERS: dict[str, Callable[[_Row], Any]] = {
    "swap": _swap,
    "leg": _leg,
    "mtm_swap": _mtm_swap,
    "fx_forward": _fx_forward,
    "fx_swap": lambda row: _fx_forward(row, (("start", "strike", 1), ("end", "far_strike", -1))),
    "fx_option": _fx_option,
    "swaption": _swaption,
    "bermudan_swaption": lambda row: _swaption(row, bermudan=True),
    "cap": lambda row: _cap(row, ql.Cap),
    "floor": lambda row: _cap(row, ql.Floor),
}


class Book(NamedTuple):
    trades: dict[str, dict[str, Any]]  # by netting set and id
    last_date: ql.Date
    table: pd.DataFrame


def read_book(entry: dict[str, Any], market: JobMarket, set_names: list[str]) -> Book:
    """Rows of type `leg` with one id make one trade."""
    path, options = market.settings.file(entry)
    records = read_records(path, _FIELDS, options, strict=True)
    if len(records) > MAX_TRADES:
        raise InputError(f"{path} has {len(records):,} trades; the limit is {MAX_TRADES:,}")
    sets: dict[str, dict[str, Any]] = {name: {} for name in set_names}
    seen: dict[str, tuple[Record, str]] = {}
    for record in records:
        row = _Row(record, market)
        name = row.take("id")
        with blame(f"{record.place}, trade {name!r}"):
            owner = checks.one_of(
                "netting_set", row.take("netting_set", set_names[0] if len(set_names) == 1 else None), set_names
            )
            first, first_owner = seen.setdefault(name, (record, owner))
            if first is not record and (
                not first["type"] == record["type"] == "leg" or first == record or owner != first_owner
            ):
                raise InputError(
                    f"its id is also in {first.place}; only the different legs of one trade may share an id"
                )
            sets[owner].setdefault(name, []).append(row.choice("type", _BUILDERS)(row))
            if unused := [column for column, value in row.cells.items() if value != 0]:
                raise InputError(
                    f"{unused[0]} is {row.cells[unused[0]]}, but this {record['type']} does not use it; empty the cell"
                )
    rows = [{**record, "netting_set": seen[record["id"]][1], "trade": record["id"]} for record in records]
    columns = [name for name in _FIELDS if name not in ("id", "netting_set") and any(name in row for row in rows)]
    table = pd.DataFrame(rows, columns=["netting_set", "trade", *columns]).set_index(["netting_set", "trade"])
    return Book(sets, max((as_date("end", record["end"]) for record in records), default=ql.Date.minDate()), table)


def read_trades(entry: dict[str, Any], market: JobMarket, set_names: list[str]) -> tuple[Any, ql.Date]:
    return read_book(entry, market, set_names)[:2]
