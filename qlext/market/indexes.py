"""Families of rate indexes and their usual names. Their terms are read from QuantLib's classes, where it has one."""

import re
from typing import NamedTuple

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.market.dates import as_period
from qlext.versions import require_quantlib

OVERNIGHT = "ON"


class IndexTerms(NamedTuple):
    """How an index fixes and accrues. `fixing_days` are business days from the fixing to the period's start."""

    calendar: ql.Calendar
    fixing_days: int
    day_counter: ql.DayCounter
    rolling: int = ql.ModifiedFollowing
    end_of_month: bool = False


class IndexName(NamedTuple):
    """`tenor` is "ON" or one such as "3M", or None where the text named an Ibor family without its tenor."""

    currency: str
    family: str
    tenor: str | None


_A360, _A365 = ql.Actual360(), ql.Actual365Fixed()
_Families = dict[str, dict[str, str | IndexTerms]]
# By currency, with the usual family first. Text names QuantLib's class; terms stand in where 1.36 has none.
_OVERNIGHT_FAMILIES: _Families = {
    "AUD": {"AONIA": "Aonia"},
    "BRL": {"CDI": IndexTerms(ql.Brazil(), 0, ql.Business252(ql.Brazil()), ql.Following)},
    "CAD": {"CORRA": "Corra"},
    "CHF": {"SARON": IndexTerms(ql.Switzerland(), 0, _A360, ql.Following)},
    "CZK": {"CZEONIA": IndexTerms(ql.CzechRepublic(), 0, _A360)},
    "DKK": {"DESTR": "Destr"},
    "EUR": {"ESTR": "Estr", "EONIA": "Eonia"},
    "GBP": {"SONIA": "Sonia"},
    "HKD": {"HONIA": IndexTerms(ql.HongKong(), 0, _A365)},
    "ILS": {"SHIR": "Shir"},
    "INR": {"MIBOR": IndexTerms(ql.India(), 0, _A365)},
    "JPY": {"TONAR": IndexTerms(ql.Japan(), 0, _A365, ql.Following)},
    "KRW": {"KOFR": IndexTerms(ql.SouthKorea(ql.SouthKorea.Settlement), 0, _A365, ql.Following)},
    "MXN": {"FTIIE": IndexTerms(ql.Mexico(), 0, _A360)},
    "NOK": {"NOWA": IndexTerms(ql.Norway(), 0, _A365)},
    "NZD": {"NZOCR": "Nzocr"},
    "PLN": {"POLONIA": IndexTerms(ql.Poland(), 0, _A365)},
    "SEK": {"SWESTR": "Swestr"},
    "SGD": {"SORA": IndexTerms(ql.Singapore(), 0, _A365)},
    "THB": {"THOR": IndexTerms(ql.Thailand(), 0, _A365)},
    "USD": {"SOFR": "Sofr", "FEDFUNDS": "FedFunds"},
    "ZAR": {"ZARONIA": IndexTerms(ql.SouthAfrica(), 0, _A365, ql.Following)},
}
_IBOR_FAMILIES: _Families = {
    "AUD": {"BBSW": "Bbsw", "LIBOR": "AUDLibor"},
    "CAD": {"CDOR": "Cdor", "LIBOR": "CADLibor"},
    "CHF": {"ZIBOR": "Zibor", "LIBOR": "CHFLibor"},
    "CNY": {"SHIBOR": "Shibor"},
    "CZK": {"PRIBOR": "Pribor"},
    "DKK": {"CIBOR": IndexTerms(ql.Denmark(), 2, _A360), "LIBOR": "DKKLibor"},
    "EUR": {"EURIBOR": "Euribor", "LIBOR": "EURLibor"},
    "GBP": {"LIBOR": "GBPLibor"},
    "HKD": {"HIBOR": IndexTerms(ql.HongKong(), 0, _A365)},
    "HUF": {"BUBOR": IndexTerms(ql.Hungary(), 2, _A360)},
    "INR": {"MIFOR": IndexTerms(ql.India(), 2, _A365)},
    "JPY": {"TIBOR": "Tibor", "LIBOR": "JPYLibor"},
    "KRW": {"CD": IndexTerms(ql.SouthKorea(ql.SouthKorea.Settlement), 1, _A365)},
    "MXN": {"TIIE": IndexTerms(ql.Mexico(), 1, _A360, ql.Following)},
    "NOK": {"NIBOR": IndexTerms(ql.Norway(), 2, _A360)},
    "NZD": {"BKBM": "Bkbm", "LIBOR": "NZDLibor"},
    "PLN": {"WIBOR": "Wibor"},
    "RON": {"ROBOR": "Robor"},
    "RUB": {"MOSPRIME": "Mosprime"},
    "SEK": {"STIBOR": IndexTerms(ql.Sweden(), 2, _A360), "LIBOR": "SEKLibor"},
    "SGD": {"SIBOR": IndexTerms(ql.Singapore(), 2, _A365)},
    "THB": {"THBFIX": "THBFIX", "BIBOR": "Bibor"},
    "TRY": {"TRLIBOR": "TRLibor"},
    "USD": {"TERMSOFR": IndexTerms(ql.UnitedStates(ql.UnitedStates.GovernmentBond), 2, _A360), "LIBOR": "USDLibor"},
    "ZAR": {"JIBAR": "Jibar"},
}
INDEX_CURRENCIES = sorted(_OVERNIGHT_FAMILIES.keys() | _IBOR_FAMILIES.keys())
_OTHER_SPELLINGS = {
    "CMETERMSOFR": "TERMSOFR",
    "EFFR": "FEDFUNDS",
    "ESTER": "ESTR",
    "EUROSTR": "ESTR",
    "FEDFUND": "FEDFUNDS",
    "NZIONA": "NZOCR",
    "SOFRTERM": "TERMSOFR",
    "TONA": "TONAR",
}


def families(currency: str, overnight: bool) -> list[str]:
    """The names of the currency's overnight or Ibor families, the usual one first. It may have none."""
    return list((_OVERNIGHT_FAMILIES if overnight else _IBOR_FAMILIES).get(currency, {}))


def index_terms(currency: str, tenor: str, family: str | None = None) -> IndexTerms:
    """The terms of the currency's index of `tenor` ("ON", "3M"), in the usual family unless one is named."""
    overnight = tenor == OVERNIGHT
    known = (_OVERNIGHT_FAMILIES if overnight else _IBOR_FAMILIES).get(currency)
    kind = "overnight" if overnight else "Ibor"
    if not known:
        raise InputError(f"no {kind} index is known in {currency}; define its calendar, fixing days and day count")
    entry = known[checks.one_of(f"the {currency} {kind} index", family or next(iter(known)), known)]
    if isinstance(entry, IndexTerms):
        return entry
    if entry == "Shir":  # its calendar is as new as its class
        require_quantlib("1.43", "the SHIR index")
    index = getattr(ql, entry)() if overnight else getattr(ql, entry)(as_period("the index tenor", tenor))
    # BBSW's half-month rule is that of bank bills. The swaps on it roll as all others do.
    half_month = index.businessDayConvention() == ql.HalfMonthModifiedFollowing
    rolling = ql.ModifiedFollowing if half_month else index.businessDayConvention()
    return IndexTerms(index.fixingCalendar(), index.fixingDays(), index.dayCounter(), rolling, index.endOfMonth())


def read_index_name(text: str, currency: str | None = None) -> IndexName:
    """The index that people write as "SOFR", "EURIBOR-6M", "WIBOR3M", "3M USD LIBOR" or "USD-3M".

    `currency` is that of the trade or quote, if it has one. A bare tenor or "ON" means its usual family.
    """
    letters, tenor = _split_tenor(text)
    readings: list[tuple[str | None, str]] = [(None, letters)]
    if letters[:3] in (*INDEX_CURRENCIES, currency):
        readings.append((letters[:3], letters[3:]))
    for written_currency, word in readings:
        family = _OTHER_SPELLINGS.get(word, word)
        owners = [code for code in INDEX_CURRENCIES if family in families(code, True) + families(code, False)]
        if family and not owners:
            continue
        if written_currency and currency and written_currency != currency:
            raise InputError(f"the index {text!r} is in {written_currency}, not {currency}; correct one of them")
        code = written_currency or currency or (owners[0] if len(owners) == 1 else None)
        if code is None:
            raise InputError(f"the index {text!r} does not say its currency; put the code in front, as in 'USD-3M'")
        if family and code not in owners:
            raise InputError(f"the index {text!r} is in {' or '.join(owners)}, not {code}; correct one of them")
        return _named(text, code, family, tenor)
    known = sorted({name for code in INDEX_CURRENCIES for name in families(code, True) + families(code, False)})
    raise InputError(
        f"the index {text!r} is not known; give a name such as 'SOFR' or 'EURIBOR-6M', a tenor such as '3M', or 'ON'"
        + (checks.suggestion(letters, known) or checks.suggestion(letters[3:], known))
    )


def _split_tenor(text: str) -> tuple[str, str | None]:
    """The letters of the name, and its tenor as the shortest way to write it."""
    spelled = text.upper().replace("€", "E").replace("O/N", OVERNIGHT)
    tenors = [str(as_period("the index tenor", found).normalized()) for found in re.findall(r"\d+[DWMY]", spelled)]
    words = re.findall(r"[^\W_]+", re.sub(r"\d+[DWMY]", " ", spelled))
    nightly = {OVERNIGHT, "OIS", "OVERNIGHT", "COMPOUND", "COMPOUNDED"}
    tenors += [OVERNIGHT for word in words if word in nightly]
    found = {OVERNIGHT if tenor == "1D" else tenor for tenor in tenors}
    if len(found) > 1:
        raise InputError(f"the index {text!r} has more than one tenor; keep the index's own")
    letters = "".join(word for word in words if word not in nightly)
    if not found and len(letters) == 5 and letters.endswith(OVERNIGHT) and letters[:3] in INDEX_CURRENCIES:
        return letters[:3], OVERNIGHT
    return letters, found.pop() if found else None


def _named(text: str, currency: str, family: str, tenor: str | None) -> IndexName:
    if not family:
        if tenor is None:
            raise InputError(f"the index {text!r} has neither a name nor a tenor; give one such as 'SOFR' or '3M'")
        return IndexName(currency, next(iter(families(currency, tenor == OVERNIGHT)), ""), tenor)
    if family in families(currency, overnight=True):
        if tenor not in (None, OVERNIGHT):
            raise InputError(
                f"the index {text!r} may be {family} compounded overnight or a {tenor} term rate; "
                f"write '{family}' for the first and '{currency}-{tenor}' for the second"
            )
        return IndexName(currency, family, OVERNIGHT)
    if tenor == OVERNIGHT:
        raise InputError(f"the index {text!r} is a term rate; give its tenor, such as '{family}-3M'")
    return IndexName(currency, family, tenor)


def as_overnight(index: ql.IborIndex) -> ql.IborIndex:
    """An index of one day as an `OvernightIndex`, which QuantLib often hands back as a plain `IborIndex`.

    It keeps its name, and so its fixings. Any other index is returned as it is.
    """
    if isinstance(index, ql.OvernightIndex) or index.tenor() != ql.Period(1, ql.Days):
        return index
    return ql.OvernightIndex(
        index.familyName(),
        index.fixingDays(),
        index.currency(),
        index.fixingCalendar(),
        index.dayCounter(),
        index.forwardingTermStructure(),
    )
