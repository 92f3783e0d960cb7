"""Schedules, and the values that change along them."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import QuantLib as ql

from qlext.errors import InputError, blame
from qlext.jobs.ore import spellings
from qlext.jobs.ore.elements import Element

Value = TypeVar("Value")
_AMORTISATION_SLACK = 4  # days by which a period may fall short of the frequency
_AMORTISATIONS = spellings.one_of(
    "FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional", "Annuity", "LinearToMaturity"
)


class Periods(NamedTuple):
    """One for each of `starts`. A date that begins a new value is rolled on `calendar` by `rolling`."""

    starts: Sequence[ql.Date]
    calendar: ql.Calendar = ql.NullCalendar()
    rolling: int = ql.Unadjusted

    @classmethod
    def of(cls, schedule: ql.Schedule) -> "Periods":
        return cls(schedule.dates()[:-1], schedule.calendar(), schedule.businessDayConvention())

    def numbers(self, element: Element, outer: str, inner: str) -> list[float]:
        """One for each period, or none at all."""
        return self.values(element.optional(outer).children(inner), lambda item: item.value(spellings.number))

    def values(self, items: Sequence[Element], read: Callable[[Element], Value]) -> list[Value]:
        """The items go to the periods in turn and the last repeats, unless they have start dates."""
        values = [read(item) for item in items]
        dates = [item.attribute("startDate", spellings.date, None) for item in items]
        if len(items) < 2 or not any(dates):
            if len(values) > len(self.starts):
                raise InputError(
                    f"there are {len(values)} of {items[0].path} for {len(self.starts)} periods; remove some"
                )
            return values + values[-1:] * (len(self.starts) - len(values))
        if dates[0] or not all(dates[1:]) or dates[1:] != sorted(dates[1:]):
            raise InputError(f"{items[0].path} has start dates; give one to each but the first, in rising order")
        changes = [self.calendar.adjust(date, self.rolling) for date in dates[1:]]
        return [values[bisect.bisect_right(changes, start)] for start in self.starts]


def read_schedule(data: Element) -> ql.Schedule:
    """Several parts are joined."""
    parts = [*map(_listed_dates, data.children("Dates")), *map(_by_rules, data.children("Rules"))]
    if not parts:
        data.check_all_read()
        raise InputError(f"{data.path} has neither Rules nor Dates; add one of them")
    if len(parts) == 1:
        return parts[0]
    parts.sort(key=lambda part: part.startDate())
    if any(first.endDate() > second.startDate() for first, second in itertools.pairwise(parts)):
        raise InputError(f"the parts of {data.path} overlap; let each begin where another ends")
    calendars, rollings = {part.calendar().name() for part in parts}, {part.businessDayConvention() for part in parts}
    return ql.Schedule(
        sorted({date for part in parts for date in part.dates()}),
        parts[0].calendar() if len(calendars) == 1 else ql.NullCalendar(),
        rollings.pop() if len(rollings) == 1 else ql.Unadjusted,
    )


def _listed_dates(data: Element) -> ql.Schedule:
    calendar = data.get("Calendar", spellings.calendar, ql.NullCalendar())
    rolling = data.get("Convention", spellings.rolling, ql.ModifiedFollowing)
    tenor, end_of_month = data.get("Tenor", spellings.period, None), data.get("EndOfMonth", spellings.flag, False)
    data.only("IncludeDuplicateDates", spellings.flag, False)
    dates = sorted({calendar.adjust(date, rolling) for date in data.values("Dates", "Date", spellings.date)})
    if not dates:
        raise InputError(f"{data.path} has no Dates/Date; add them")
    return ql.Schedule(dates, calendar, rolling, None, tenor, None, end_of_month)


def _by_rules(rules: Element) -> ql.Schedule:
    start, end = rules.get("StartDate", spellings.date), rules.get("EndDate", spellings.date)
    if end < start:
        raise InputError(f"{rules.path} ends on {end.ISO()}, before its start on {start.ISO()}; check the dates")
    calendar = rules.get("Calendar", spellings.calendar, ql.NullCalendar())
    rolling = rules.get("Convention", spellings.rolling, ql.ModifiedFollowing)
    terms = (
        ql.Period(0, ql.Days) if rules.get("Tenor", str) == "1T" else rules.get("Tenor", spellings.period),
        calendar,
        rolling,
        rules.get("TermConvention", spellings.rolling, rolling),
        rules.get("Rule", spellings.rule, ql.DateGeneration.Forward),
        rules.get("EndOfMonth", spellings.flag, False),
        rules.get("FirstDate", spellings.date, ql.Date()),
        rules.get("LastDate", spellings.date, ql.Date()),
    )
    rules.only("AdjustEndDateToPreviousMonthEnd", spellings.flag, False)
    with blame(rules.path):
        schedule = ql.Schedule(start, end, *terms) if start < end else ql.Schedule([start], calendar)
    first, last = (rules.get(name, spellings.flag, False) for name in ("RemoveFirstDate", "RemoveLastDate"))
    if first or last:
        return ql.Schedule(schedule.dates()[first : len(schedule) - last], calendar, rolling)
    return schedule


def amortised(leg: Element, notionals: list[float], dates: Sequence[ql.Date], interest: Sequence[float]) -> list[float]:
    """The notionals after the leg's `Amortizations`. `interest` is each period's on one unit, for a fixed leg."""
    notionals, last_end = list(notionals), None
    blocks = leg.optional("Amortizations").children("AmortizationData")
    for block in blocks:
        start = block.get("StartDate", spellings.date, last_end or dates[0])
        if last_end is not None and start < last_end:
            raise InputError(f"{block.path} starts on {start.ISO()}, before the one above has ended; correct the dates")
        last_end = block.get("EndDate", spellings.date, ql.Date.maxDate())
        _amortise(block, notionals, dates, start, last_end, interest)
    return notionals


def _amortise(
    block: Element,
    notionals: list[float],
    dates: Sequence[ql.Date],
    start: ql.Date,
    end: ql.Date,
    interest: Sequence[float],
) -> None:
    kind, may_be_negative = block.get("Type", _AMORTISATIONS), block.get("Underflow", spellings.flag, False)
    value = block.get("Value", spellings.number, *([0.0] if kind == "LinearToMaturity" else []))
    frequency = block.get("Frequency", spellings.period, ql.Period(0, ql.Days))
    if kind == "Annuity" and not interest:
        raise block.unsupported("Type", "only a fixed leg's notionals are known in advance")
    first = min(bisect.bisect_left(dates, start), len(notionals) - 1)
    linear_step, last_repayment, last_number = notionals[first] / (len(notionals) - first + 1), None, 0
    for number in range(1, len(notionals)):
        date, before = dates[number], notionals[number - 1]
        is_due = kind == "Annuity" or last_repayment is None or date > last_repayment + frequency - _AMORTISATION_SLACK
        if start <= date < end and is_due:
            if kind == "FixedAmount":
                repaid = value
            elif kind == "RelativeToInitialNotional":
                repaid = value * notionals[0]
            elif kind == "RelativeToPreviousNotional":
                repaid = value * before
            elif kind == "Annuity":
                repaid = value - before * interest[number - 1]
            else:
                repaid = linear_step * (number - last_number if last_number else 1)
            notionals[number] = before - (repaid if may_be_negative else min(repaid, max(before, 0.0)))
            last_repayment, last_number = date, number
        elif last_repayment is not None:
            notionals[number] = before
