"""FX digitals, touches, barrier options and target redemption forwards."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import QuantLib as ql

from qlext.errors import InputError
from qlext.files.problems import counted
from qlext.instruments.fx_exotics import FxBarrierOption, FxDoubleBarrierOption, FxTarf, FxTouchOption
from qlext.instruments.netting_set import Trade, TradeLike
from qlext.instruments.priced import FxOption
from qlext.jobs.ore import spellings
from qlext.jobs.ore.deal import Deal, builds
from qlext.jobs.ore.elements import Element
from qlext.jobs.ore.fx import OptionTerms, read_amounts
from qlext.jobs.ore.market import fx_index_pair, missing_fixing
from qlext.jobs.ore.schedules import Periods, read_schedule
from qlext.market.dates import today

_SINGLE = {
    "DownAndIn": ql.Barrier.DownIn,
    "UpAndIn": ql.Barrier.UpIn,
    "DownAndOut": ql.Barrier.DownOut,
    "UpAndOut": ql.Barrier.UpOut,
}
_BARRIER_TYPES = spellings.words(
    {f"{name}|{name.replace('And', '')}": name for name in _SINGLE} | {"KnockIn": "KnockIn", "KnockOut": "KnockOut"}
)
_LAST_GAINS: Callable[[str], Any] = spellings.words(
    {"TargetExact": "exact", "TargetFull": "full", "TargetTruncated": "nil"}
)


class _Barrier(NamedTuple):
    """A side without a level is None."""

    element: Element
    kind: str
    lower: float | None
    upper: float | None
    touched: bool = False

    @classmethod
    def of(cls, element: Element, style: str = "American") -> "_Barrier":
        kind, levels = element.get("Type", _BARRIER_TYPES), element.values("Levels", "Level", spellings.positive)
        element.only("Style", spellings.one_of("American", "European"), style)
        if len(levels) != (count := 1 if kind in _SINGLE else 2):
            raise InputError(f"its {kind} barrier has {counted(len(levels), 'level')}; give {count}")
        lower, upper = None if "Up" in kind else min(levels), None if "Down" in kind else max(levels)
        return cls(element, kind, lower, upper)

    @property
    def knocks_in(self) -> bool:
        return self.kind.endswith("In")

    def with_history(self, data: Element, deal: Deal, pair: str) -> "_Barrier":
        """It was touched if a fixing since the trade's `StartDate` says so."""
        start, name = data.get("StartDate", spellings.date, today()), data.get("FXIndex", str, None)
        calendar = data.get("Calendar", spellings.calendar, spellings.currency_calendar(pair[:3], pair[3:]))
        extremes = [data.get(f"FXIndexDaily{word}", str, None) for word in ("Lows", "Highs")]
        is_strict = self.element.get("StrictComparison", spellings.flag, False)
        if (overridden := self.element.get("OverrideTriggered", spellings.flag, None)) is not None:
            return self._replace(touched=overridden)
        if start > today():
            raise data.unsupported("StartDate", "a barrier is watched from today or earlier")
        if not (days := calendar.businessDayList(start, today() - 1) if start < today() else ()):
            return self
        if name is None:
            raise InputError("its barrier has been watched since its StartDate; add the FXIndex of its fixings")
        usual = [f"{name[:-8]}_{word}{name[-8:]}" for word in ("LOW", "HIGH")]  # as in FX-ECB_LOW-EUR-USD
        histories = [deal.market.fx_rates(each, pair[:3], pair[3:]) for each in (name, *extremes, *usual) if each]
        rates = [history[day] for history in histories for day in days if day in history]
        gaps = [gap for rate in rates for gap in (rate - (self.lower or 0.0), (self.upper or math.inf) - rate)]
        if any(gap < 0 or (gap == 0 and not is_strict) for gap in gaps):
            return self._replace(touched=True)
        if missing := [day for day in days if day not in histories[0]]:
            deal.doubt(
                f"its barrier is taken as untouched, but {name} lacks {counted(len(missing), 'fixing')} since its "
                f"StartDate, the first on {missing[0].ISO()}"
            )
        return self

    def option(self, payoff: ql.StrikedTypePayoff, expiry: ql.Date, rebate: float = 0.0, **terms: bool) -> TradeLike:
        contract = rebate, payoff, ql.EuropeanExercise(expiry)
        if self.kind in _SINGLE:
            level = self.lower or self.upper or 0.0
            return FxBarrierOption(_SINGLE[self.kind], level, *contract, touched=self.touched, **terms)
        kind = getattr(ql.DoubleBarrier, self.kind)
        return FxDoubleBarrierOption(
            kind, self.lower or 0.0, self.upper or 0.0, *contract, touched=self.touched, **terms
        )


def _option_terms(data: Element, deal: Deal, is_european: bool = True) -> OptionTerms:
    option = OptionTerms.of(data, deal, is_european)
    if option.awaits_payment:
        raise InputError("it has expired but is not yet paid; book what is due as a Cashflow leg")
    return option


def _vanilla(option: OptionTerms, strike: float) -> ql.PlainVanillaPayoff:
    option.element.skip("PayOffAtExpiry")
    return ql.PlainVanillaPayoff(option.element.get("OptionType", spellings.option_type), strike)


def _barrier_option(data: Element, deal: Deal, at_expiry: bool) -> list[TradeLike]:
    amounts, option = read_amounts(data, deal), _option_terms(data, deal)
    barrier = _Barrier.of(data.required("BarrierData"), "European" if at_expiry else "American")
    if at_expiry:
        data.skip("FXIndex")
    else:
        barrier = barrier.with_history(data, deal, amounts.pair)
    barrier.element.only("RebateCurrency", spellings.currency, amounts.sold)
    rebate = barrier.element.get("Rebate", spellings.non_negative, 0.0)
    if not at_expiry:
        rebate /= amounts.bought_amount
    elif rebate > amounts.strike:
        raise barrier.element.unsupported("Rebate", "in this type ORE pays it for each unit bought, so give it so")
    is_late = barrier.element.get("RebatePayTime", spellings.words({"atHit": False, "atExpiry": True}), False)
    terms = {"at_expiry": at_expiry, "rebate_at_expiry": is_late}
    instrument = barrier.option(_vanilla(option, amounts.strike), option.expiry, rebate, **terms)
    quantity = option.side * amounts.bought_amount * option.deferral(deal, amounts.sold)
    return [Trade(instrument, quantity, amounts.pair), *option.premiums]


@builds("FxBarrierOption", "FxDoubleBarrierOption")
def _continuous_barrier(data: Element, deal: Deal) -> list[TradeLike]:
    return _barrier_option(data, deal, at_expiry=False)


@builds("FxEuropeanBarrierOption")
def _barrier_at_expiry(data: Element, deal: Deal) -> list[TradeLike]:
    return _barrier_option(data, deal, at_expiry=True)


@builds("FxKIKOBarrierOption")
def _knock_in_knock_out(data: Element, deal: Deal) -> list[TradeLike]:
    """The knock-out option, less the one that touches neither barrier."""
    amounts, option = read_amounts(data, deal), _option_terms(data, deal)
    elements = data.required("Barriers").children("BarrierData")
    barriers = [_Barrier.of(each).with_history(data, deal, amounts.pair) for each in elements]
    barriers.sort(key=lambda each: each.knocks_in)
    if [(each.knocks_in, each.kind in _SINGLE) for each in barriers] != [(False, True), (True, True)]:
        raise InputError("its Barriers are not one knock-in and one knock-out; give those two")
    for barrier in barriers:
        barrier.element.only("Rebate", spellings.number, 0.0)
    out, into = barriers
    lower = max((each.lower for each in barriers if each.lower), default=None)
    upper = min((each.upper for each in barriers if each.upper), default=None)
    kind = "KnockOut" if lower and upper else out.kind
    neither = _Barrier(out.element, kind, lower, upper, out.touched or into.touched)
    payoff, quantity = _vanilla(option, amounts.strike), option.side * amounts.bought_amount
    quantity *= option.deferral(deal, amounts.sold)
    parts = ((out, quantity), (neither, -quantity))
    options = [Trade(each.option(payoff, option.expiry), size, amounts.pair) for each, size in parts]
    return [*options, *option.premiums]


class _Payout(NamedTuple):
    pair: str
    quantity: float
    is_foreign: bool

    @classmethod
    def of(cls, data: Element, deal: Deal, option: OptionTerms) -> "_Payout":
        foreign, domestic = (deal.currency(data, f"{word}Currency") for word in ("Foreign", "Domestic"))
        currency = data.get("PayoffCurrency", spellings.one_of(foreign, domestic), domestic)
        amount = data.get("PayoffAmount", spellings.positive)
        deal.describe(pair=foreign + domestic, currency=currency, notional=amount)
        return cls(foreign + domestic, option.side * amount * option.deferral(deal, currency), currency == foreign)


@builds("FxDigitalOption", "FxDigitalBarrierOption")
def _digital(data: Element, deal: Deal) -> list[TradeLike]:
    option = _option_terms(data, deal)
    payout, vanilla = _Payout.of(data, deal, option), _vanilla(option, data.get("Strike", spellings.positive))
    terms = vanilla.optionType(), vanilla.strike()
    payoff = ql.AssetOrNothingPayoff(*terms) if payout.is_foreign else ql.CashOrNothingPayoff(*terms, 1.0)
    deal.describe(strike=vanilla.strike())
    if data.tag == "FxDigitalOptionData":
        data.skip("FXIndex")
        instrument: TradeLike = FxOption(payoff, ql.EuropeanExercise(option.expiry))
    else:
        barrier = _Barrier.of(data.required("BarrierData")).with_history(data, deal, payout.pair)
        barrier.element.only("Rebate", spellings.number, 0.0)
        instrument = barrier.option(payoff, option.expiry)
    return [Trade(instrument, payout.quantity, payout.pair), *option.premiums]


@builds("FxTouchOption", "FxDoubleTouchOption")
def _touch(data: Element, deal: Deal) -> list[TradeLike]:
    option = _option_terms(data, deal, is_european=False)
    option.element.skip("OptionType", "Style")  # the barrier says all
    payout = _Payout.of(data, deal, option)
    barrier = _Barrier.of(data.required("BarrierData")).with_history(data, deal, payout.pair)
    barrier.element.only("Rebate", spellings.number, 0.0)
    pays_at_hit = barrier.knocks_in and not option.element.get("PayOffAtExpiry", spellings.flag, True)
    option.element.skip("PayOffAtExpiry")
    touch = FxTouchOption(
        "one-touch" if barrier.knocks_in else "no-touch",
        option.expiry,
        barrier_lo=barrier.lower,
        barrier_hi=barrier.upper,
        pays_at_hit=pays_at_hit,
        pays_foreign=payout.is_foreign,
        touched=barrier.touched,
    )
    return [Trade(touch, payout.quantity, payout.pair), *option.premiums]


class _Slopes(NamedTuple):
    """What one fixing pays for each unit of the rate above the strike, on either side of it."""

    strike: float
    below: float
    above: float


@builds("FxTaRF")
def _target_redemption_forward(data: Element, deal: Deal) -> list[TradeLike]:
    underlying, option = data.required("Underlying"), data.required("OptionData")
    underlying.only("Type", str, "FX")
    underlying.only("Weight", spellings.number, 1.0)
    name = "FX-" + underlying.get("Name", str)
    foreign, domestic = fx_index_pair(name)
    data.only("Currency", spellings.currency, domestic)
    deal.currencies |= {foreign, domestic}
    dates = list(read_schedule(data.required("ScheduleData")).dates())
    slopes = _slopes(data, dates)
    if len({each[1:] for each in slopes}) > 1:
        raise InputError("its leverages change from one fixing to the next, which is not supported")
    client_buys = slopes[0].above > 0
    gain, loss = (slopes[0].above, slopes[0].below) if client_buys else (-slopes[0].below, -slopes[0].above)
    if gain <= 0 or loss < 0:
        raise InputError("its ranges do not gain on one side of the strike and lose on the other; check the leverages")
    amount, last_gain = data.get("FixingAmount", spellings.positive), option.get("PayoffType", _LAST_GAINS)
    side, rates = option.get("LongShort", spellings.long_short), deal.market.fx_rates(name, foreign, domestic)
    paid = _settlement_dates(data, dates)
    tarf = FxTarf(
        dates,
        [each.strike for each in slopes],
        target := _target(data, deal, amount, gain, last_gain),
        leverage=loss / gain,
        client_buys=client_buys,
        last_gain=last_gain,
        payment_dates=paid,
        fixings={date: rates[date] for date in dates if date in rates},
    )
    gained = 0.0
    for date, each in zip(dates, slopes, strict=True):
        if date < today() < paid[-1] and gained < target:
            if date not in rates:
                raise missing_fixing(name, date.ISO())
            gained += max((rates[date] - each.strike) * (1 if client_buys else -1), 0.0)
    deal.lasts_to(paid[-1])
    deal.describe(pair=foreign + domestic, notional=amount, strike=slopes[0].strike)
    return [Trade(tarf, side * amount * gain, foreign + domestic), *deal.premiums(option, side)]


def _settlement_dates(data: Element, dates: Sequence[ql.Date]) -> list[ql.Date]:
    calendar = data.get("SettlementCalendar", spellings.calendar, ql.NullCalendar())
    lag = data.get("SettlementLag", spellings.period, ql.Period(0, ql.Days))
    rolling = data.get("SettlementConvention", spellings.rolling, ql.Following)
    return [calendar.advance(date, lag, rolling) for date in dates]


def _slopes(data: Element, dates: Sequence[ql.Date]) -> list[_Slopes]:
    periods = Periods(dates)
    strikes = periods.numbers(data, "Strikes", "Strike") or [data.get("Strike", spellings.positive, 0.0)] * len(dates)
    sets = data.optional("RangeBoundSet").children("RangeBounds") or [data.required("RangeBounds")]
    return list(map(_slopes_of, periods.values(sets, lambda each: each.children("RangeBound")), strikes))


def _slopes_of(ranges: list[Element], usual_strike: float) -> _Slopes:
    strikes, below, above = set(), 0.0, 0.0
    for each in ranges:
        strike = each.get(
            "Strike", spellings.positive, usual_strike + each.get("StrikeAdjustment", spellings.number, 0)
        )
        start, end = each.get("RangeFrom", spellings.number, 0.0), each.get("RangeTo", spellings.threshold, math.inf)
        if leverage := each.get("Leverage", spellings.number, 1.0):
            strikes.add(strike)
            if len(strikes) > 1 or not all(
                edge <= 0 or edge == math.inf or math.isclose(edge, strike) for edge in (start, end)
            ):
                raise InputError(
                    "its RangeBounds do not meet at one strike, as with a pivot or a knock-in; that is not supported"
                )
            below += leverage * (start <= 0)
            above += leverage * (end == math.inf)
    return _Slopes(strikes.pop() if strikes else usual_strike, below, above)


def _target(data: Element, deal: Deal, amount: float, gain: float, last_gain: str) -> float:
    """The sum of gains for each unit that ends it."""
    barriers = data.optional("Barriers").children("BarrierData")
    points = (
        data.get("TargetPoints", spellings.positive, None) or data.get("TargetAmount", spellings.positive, 0) / amount
    )
    if not barriers:
        if points:
            deal.doubt("as in ORE, its target does not end it, since it has no barrier of the Type CumulatedProfitCap")
        return math.inf
    barrier, kinds = barriers[0], ("CumulatedProfitCap", "CumulatedProfitCapPoints")
    barrier.only("Style", str, "European")
    if len(barriers) > 1 or barrier.get("Type", str) not in kinds:
        raise InputError(f"its Barriers are not supported; give one, of the Type {' or '.join(kinds)}")
    level, is_amount = barrier.required("Levels").get("Level", spellings.positive), barrier.get("Type", str) == kinds[0]
    if last_gain == "exact" and not math.isclose(level / amount if is_amount else level, points):
        raise InputError("its target differs from the level of its barrier, which is not supported with TargetExact")
    return level / (amount * gain) if is_amount else level
