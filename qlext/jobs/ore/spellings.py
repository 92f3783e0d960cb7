"""How ORE writes dates, numbers, calendars and the like. Each function reads one text, or says what to give."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.market.dates import as_period

Value = TypeVar("Value")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})([-/.:]?)(?P<month>\d\d)\2(?P<day>\d\d)", re.ASCII)
_DAY_FIRST = re.compile(r"(?P<day>\d\d)([-/.:])(?P<month>\d\d)\2(?P<year>\d{4})", re.ASCII)
_LARGEST_NUMBER = 1e18


def words(meanings: Mapping[str, Value]) -> Callable[[str], Value]:
    """A reader of the keys, whatever their case. A key lists its spellings with | between them, the usual one first."""
    by_spelling = {word.lower(): meaning for key, meaning in meanings.items() for word in key.split("|")}
    usual = [key.split("|")[0] for key in meanings]

    def read(text: str) -> Value:
        if text.lower() not in by_spelling:
            raise InputError(f"give one of {', '.join(usual)}{checks.suggestion(text, usual)}")
        return by_spelling[text.lower()]

    return read


def one_of(*choices: str) -> Callable[[str], str]:
    return words({choice: choice for choice in choices})


def number(text: str) -> float:
    if not _NUMBER.fullmatch(text) or abs(float(text)) > _LARGEST_NUMBER:
        raise InputError("give a number such as 1000000 or 0.025")
    return float(text)


def positive(text: str) -> float:
    if number(text) <= 0:
        raise InputError("give a number above zero")
    return float(text)


def non_negative(text: str) -> float:
    if number(text) < 0:
        raise InputError("give zero or more")
    return float(text)


def threshold(text: str) -> float:
    """People write a huge number for none."""
    return math.inf if _NUMBER.fullmatch(text) and float(text) >= _LARGEST_NUMBER else non_negative(text)


def days(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,3}[dD]?", text):
        raise InputError("give a number of days from 0 to 999")
    return int(text.rstrip("dD"))


def period(text: str) -> ql.Period:
    """A bare number is days."""
    try:
        return as_period("it", f"{text}D" if text.isdigit() else text)
    except InputError:
        raise InputError("give a period such as 2D, 3M or 1Y") from None


@functools.lru_cache(16384)
def date(text: str) -> ql.Date:
    with contextlib.suppress(RuntimeError):
        if found := _YEAR_FIRST.fullmatch(text) or _DAY_FIRST.fullmatch(text):
            return ql.Date(int(found["day"]), int(found["month"]), int(found["year"]))
        if re.fullmatch(r"[0-9]{5}", text):  # a spreadsheet's serial number
            return ql.Date(int(text))
    raise InputError("give a date from 1901 to 2199, such as 2025-01-15")


def currency(text: str) -> str:
    if not re.fullmatch("[A-Z]{3}", text):
        raise InputError("give a code of three capitals, such as USD")
    return text


flag = words({"true|y|yes|1": True, "false|n|no|0": False})
long_short = words({"Long|L": 1, "Short|S": -1})
option_type = words({"Call": ql.Option.Call, "Put": ql.Option.Put})
is_cash = words({"Cash|C": True, "Physical|P": False})
rolling = words(
    {
        "Following|F": ql.Following,
        "ModifiedFollowing|MF|Modified Following|MODIFIEDF|MODFOLLOWING": ql.ModifiedFollowing,
        "Preceding|P": ql.Preceding,
        "ModifiedPreceding|MP|Modified Preceding|MODIFIEDP": ql.ModifiedPreceding,
        "Unadjusted|U|INDIFF|NONE|NotApplicable": ql.Unadjusted,
        "HalfMonthModifiedFollowing|HMMF|HalfMonthMF|Half Month Modified Following": ql.HalfMonthModifiedFollowing,
        "Nearest": ql.Nearest,
    }
)
_RULES = "Forward Backward Zero ThirdWednesday Twentieth TwentiethIMM OldCDS CDS CDS2015"
rule = words({name: getattr(ql.DateGeneration, name) for name in _RULES.split()})
frequency = words(
    {"Annual|A": "1Y", "Semiannual|S": "6M", "Quarterly|Q": "3M", "Monthly|M": "1M", "Lunarmonth|L": "4W"}
)
day_counter = words(
    {
        "A360|ACT/360|Actual/360": ql.Actual360(),
        "A360 (Incl Last)|ACT/360 (Incl Last)|Actual/360 (Incl Last)": ql.Actual360(True),
        "A365|A365F|ACT/365|ACT/365.FIXED|Actual/365 (Fixed)|ACT/365L": ql.Actual365Fixed(),
        "NL/365|Actual/365 (No Leap)|Act/365 (NL)|Actual/365 (JGB)": ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
        "A364|ACT/364|Actual/364": ql.Actual364(),
        "30/360|T360|30/360 US|30/360 (US)|30U/360|30US/360|ACT/nACT": ql.Thirty360(ql.Thirty360.USA),
        "30/360 (Bond Basis)": ql.Thirty360(ql.Thirty360.BondBasis),
        "30/360 NASD": ql.Thirty360(ql.Thirty360.NASD),
        "30E/360|30E/360 (Eurobond Basis)|30E/360.ICMA|30E/360 ICMA": ql.Thirty360(ql.Thirty360.European),
        "30E/360.ISDA|30E/360 ISDA|30/360 German|30/360 (German)": ql.Thirty360(ql.Thirty360.German),
        "30/360 (Italian)|30/360 Italian": ql.Thirty360(ql.Thirty360.Italian),
        "ACT/ACT|ACT|ActActISDA|ACT/ACT.ISDA|Actual/Actual (ISDA)": ql.ActualActual(ql.ActualActual.ISDA),
        "ActActISMA|ActActICMA|ACT/ACT.ISMA|ACT/ACT.ICMA|Actual/Actual (ISMA)|Actual/Actual (ICMA)": ql.ActualActual(
            ql.ActualActual.ISMA
        ),
        "ActActAFB|ACT29|ACT/ACT.AFB|Actual/Actual (AFB)": ql.ActualActual(ql.ActualActual.AFB),
        "BUS/252|Business/252": ql.Business252(),
        "1/1": ql.OneDayCounter(),
        "Simple": ql.SimpleDayCounter(),
    }
)

# QuantLib's class, and its market after a dot. ORE has its own holidays for some countries, which are left out.
_CALENDARS = {
    "TARGET": "TGT|EUR|EUTA",
    "UnitedStates.Settlement": "US|USA|USD|US-SET|USNY|NYB|US settlement",
    "UnitedStates.FederalReserve": "US-FED|Federal Reserve Bankwire System",
    "UnitedStates.GovernmentBond": "US-GOV|USGS|US government bond market",
    "UnitedStates.SOFR": "US-SOFR|SOFR fixing calendar",
    "UnitedStates.NYSE": "US-NYSE|XNYS|New York stock exchange",
    "UnitedStates.LiborImpact": "US with Libor impact",
    "UnitedKingdom": "UK|GB|GBR|GBP|GBLO|LNB|XLON|UK settlement|London stock exchange",
    "Switzerland": "CH|CHE|CHF|CHZU|ZUB",
    "Japan": "JP|JPN|JPY|JPTO|TKB",
    "Canada.Settlement": "CA|CAN|CAD|CATO|TRB|Canada",
    "Australia": "AU|AUS|AUD|AUSY|SYB",
    "NewZealand": "NZ|NZL|NZD",
    "Sweden": "SE|SWE|SEK|SEST",
    "Norway": "NO|NOR|NOK",
    "Denmark": "DK|DNK|DKK|DEN",
    "Finland": "FI|FIN",
    "Germany.Settlement": "DE|DEU",
    "Austria": "AT|AUT",
    "Iceland": "IS|ISL|ISK",
    "Poland": "PL|POL|PLN",
    "CzechRepublic": "CZ|CZE|CZK",
    "Hungary": "HU|HUN|HUF",
    "Romania": "RO|ROU|RON",
    "Russia": "RU|RUS|RUB",
    "Ukraine": "UA|UKR|UAH",
    "Turkey": "TR|TUR|TRY|TRIS",
    "Israel": "IL|ISR|ILS",
    "SouthAfrica": "ZA|ZAF|ZAR|SA",
    "China": "CN|CHN|CNY|CNH",
    "HongKong": "HK|HKG|HKD",
    "India": "IN|IND|INR",
    "Indonesia": "ID|IDN|IDR",
    "Singapore": "SG|SGP|SGD",
    "SouthKorea.Settlement": "KR|KOR|KRW",
    "Taiwan": "TW|TWN|TWD",
    "Thailand": "TH|THA|THB",
    "Argentina": "AR|ARG|ARS",
    "Brazil": "BR|BRA|BRL",
    "Chile": "CL|CHL|CLP",
    "Mexico": "MX|MEX|MXN",
    "WeekendsOnly": "weekends only|UNMAPPED",
    "NullCalendar": "Null",
}
_CALENDAR_OF = {name.lower(): kind for kind, names in _CALENDARS.items() for name in (kind, *names.split("|"))}


@functools.lru_cache(256)
def calendar(text: str) -> ql.Calendar:
    """One name, or several whose holidays are joined."""
    joined = re.fullmatch(r"JoinHolidays\((.*)\)", text)
    parts = []
    for name in filter(None, map(str.strip, (joined[1] if joined else text).split(","))):
        if name.lower() not in _CALENDAR_OF:
            raise InputError(f"the calendar {name!r} is not known; give one such as TARGET, US, UK or a currency code")
        country, _, market = _CALENDAR_OF[name.lower()].partition(".")
        kind = getattr(ql, country)
        parts.append(kind(getattr(kind, market)) if market else kind())
    if not parts:
        raise InputError("give a calendar such as TARGET, US, UK or a currency code")
    return parts[0] if len(parts) == 1 else ql.JointCalendar(parts)


def currency_calendar(*codes: str) -> ql.Calendar:
    """Open in all the currencies whose holidays are known."""
    return calendar(",".join(code if code.lower() in _CALENDAR_OF else "WeekendsOnly" for code in codes))
