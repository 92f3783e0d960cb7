"""A job's curves, indexes, fixings and credit, from its tables of quotes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import QuantLib as ql

from qlext import checks
from qlext.errors import InputError, blame
from qlext.files import spelling
from qlext.files.tables import Field, Record, read_records
from qlext.jobs.settings import Settings, only, require
from qlext.market.conventions import DAY_COUNTERS, OVERNIGHT, market_index
from qlext.market.credit import Credit, bootstrap_default_curve
from qlext.market.curves import bootstrap_curve
from qlext.market.dates import as_date, as_period, model_time, today
from qlext.market.market import Market, currency_code, split_pair

_CODE, _TENOR, _RATE = Field("code"), Field("tenor"), Field("rate", limit=0.25)
_START = Field("tenor", required=False)
_VOLATILITY_LIMITS = {"normal": 0.05, "lognormal": 3.0, "shifted": 3.0}
# The columns of each table; all but the values make its key.
_TABLES: dict[str, dict[str, Field]] = {
    "ois": {"currency": _CODE, "start": _START, "term": _TENOR, "rate": _RATE},
    "deposits": {"currency": _CODE, "start": _START, "term": _TENOR, "rate": _RATE},
    "swaps": {"currency": _CODE, "index_tenor": _TENOR, "start": _START, "term": _TENOR, "rate": _RATE},
    "zero_rates": {"currency": _CODE, "term": _TENOR, "rate": _RATE},
    "fx_spots": {"pair": _CODE, "rate": Field("number")},
    "fixings": {
        "index": _CODE,
        "date": Field("date"),
        "rate": Field("rate", False, 0.25),
        "fx_rate": Field("number", False),
    },
    "cds": {
        "name": Field("text"),
        "currency": _CODE,
        "term": _TENOR,
        "spread": Field("rate", limit=0.3),
        "recovery": Field("rate", limit=1),
    },
    "swaption_vols": {
        **{"currency": _CODE, "type": Field("word"), "expiry": _TENOR, "term": _TENOR},
        **{"vol": Field("rate", limit=_VOLATILITY_LIMITS), "shift": Field("rate", False, 0.1)},
    },
    "fx_vols": {"pair": _CODE, "expiry": _TENOR, "vol": Field("rate", limit=1)},
    "correlations": {"factor_1": Field("text"), "factor_2": Field("text"), "correlation": Field("number")},
}
_VALUES = ("rate", "fx_rate", "spread", "recovery", "vol", "shift", "correlation")


def day_counter(name: str | None) -> ql.DayCounter | None:
    if name is None:
        return None
    spellings = {spelling.header_key(key): key for key in DAY_COUNTERS} | {
        "act360": "A360",
        "act365": "A365F",
        "act365f": "A365F",
    }
    return DAY_COUNTERS[checks.one_of("the day count", spellings.get(spelling.header_key(name), name), DAY_COUNTERS)]


class JobMarket:
    """Built as of the evaluation date."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._tables = {name: self._read(name) for name in _TABLES}
        quoted = dict.fromkeys(
            r["currency"] for name in ("ois", "zero_rates", "swaps", "deposits") for r in self._tables[name]
        )
        # In a fixed order, so that the order of rows in a file does not change the random numbers.
        currencies = sorted(map(str, settings["currencies"] or quoted))
        self._indexes: dict[tuple[str, str], Any] = {}
        self._credits: dict[str, Credit] = {}
        with settings.blame("curves"):
            only(settings["curves"], currencies, "by any currency of the job")
        curves = {code: ql.YieldTermStructureHandle(self._discount_curve(code)) for code in currencies}
        with self.blame("fx_spots"):
            spots = {
                record["pair"]: checks.positive(f"the {record['pair']} spot", record["rate"])
                for record in self._tables["fx_spots"]
            }
        with settings.blame():
            self.market = Market(settings["base_currency"], curves, spots)
        self.fx_fixings: dict[tuple[str, str, int], float] = {}

    def rows(self, table: str, **equal_to: Any) -> list[Record]:
        return [
            record for record in self._tables[table] if all(record[key] == value for key, value in equal_to.items())
        ]

    def blame(self, *tables: str) -> Any:
        files = self.settings["files"]
        return blame(
            " and ".join(files[table]["path"] for table in tables if table in files) or str(self.settings.path)
        )

    def index_tenors(self, currency: str) -> list[str]:
        """Those with swap quotes, the most quoted first."""
        tenors = [record["index_tenor"] for record in self.rows("swaps", currency=currency)]
        return sorted(set(tenors), key=lambda tenor: (-tenors.count(tenor), tenor))

    def index(self, currency: str, tenor: str) -> Any:
        """An overnight index projects on the discount curve, as does every index of a currency without swap quotes."""
        tenor = OVERNIGHT if tenor in (OVERNIGHT, "1D") else str(as_period("the index", tenor))
        if (currency, tenor) not in self._indexes:
            self.market.spot(currency)
            curve, quoted = self.market.discount_curves[currency], self.index_tenors(currency)
            if tenor != OVERNIGHT and quoted:
                matches = [name for name in quoted if ql.Period(name).normalized() == ql.Period(tenor).normalized()]
                if not matches:
                    raise InputError(f"{currency} has swap quotes for {', '.join(quoted)} but not {tenor}; add them")
                curve = ql.YieldTermStructureHandle(self._projection_curve(currency, matches[0], curve))
            self._indexes[currency, tenor] = market_index(currency, tenor, curve)
        return self._indexes[currency, tenor]

    def credit(self, entry: dict[str, Any]) -> Credit:
        if "name" not in entry:
            require(entry, "hazard")
            return Credit(entry["hazard"], entry.get("recovery", 0.4))
        only(entry, ["name"], "beside a name, whose spreads and recovery are in the CDS file")
        name = checks.one_of(
            "the name in the CDS file", entry["name"], sorted({record["name"] for record in self._tables["cds"]})
        )
        if name not in self._credits:
            rows = self.rows("cds", name=name)
            with self.blame("cds"), blame(name):
                if len(terms := {(record["currency"], record["recovery"]) for record in rows}) > 1:
                    raise InputError("its quotes differ in currency or recovery; keep one set")
                currency, recovery = terms.pop()
                self.market.spot(currency)
                spreads = {record["term"]: record["spread"] for record in rows}
                self._credits[name] = Credit(
                    bootstrap_default_curve(spreads, self.market.discount_curves[currency], recovery), recovery
                )
        return self._credits[name]

    @contextmanager
    def fixings(self) -> Iterator[None]:
        """Stored under the job's own index names, and removed afterwards."""
        used: dict[str, Any] = {}
        try:
            for record in self._tables["fixings"]:
                with blame(record.place):
                    date, code = as_date("date", record["date"]), record["index"].replace("-", "")
                    if (tenor := spelling.read_tenor(code[3:])) is None:
                        require(record, "fx_rate")
                        first, second = split_pair("index (neither one like USD-3M nor a pair)", code)
                        rate = checks.positive("fx_rate", record["fx_rate"])
                        self.fx_fixings |= {
                            (first, second, date.serialNumber()): rate,
                            (second, first, date.serialNumber()): 1 / rate,
                        }
                    elif "rate" in record:
                        index = used[code] = used.get(code) or market_index(
                            code[:3], OVERNIGHT if tenor == "1D" else tenor
                        )
                        if index.isValidFixingDate(date) and date <= today():
                            index.addFixing(date, record["rate"])
            yield
        finally:
            for index in (*used.values(), *self._indexes.values()):  # a bootstrap leaves a blank entry for today
                index.clearFixings()

    def _read(self, table: str) -> list[Record]:
        if table not in self.settings["files"]:
            return []
        path, options = self.settings.file(self.settings["files"][table])
        records = read_records(path, _TABLES[table], options, [name for name in _TABLES[table] if name not in _VALUES])
        # A slip in a row's currency or name would otherwise leave its quote out without a word.
        spellings: dict[str, str] = {}
        for record in records:
            with blame(record.place):
                currency_code("currency", record.get("currency", "USD"))
                name = record.get("name", "")
                if (first := spellings.setdefault(spelling.header_key(name) or name, name)) != name:
                    raise InputError(f"the name {name!r} is {first!r} in an earlier row; spell it one way")
        return records

    def _discount_curve(self, currency: str) -> ql.YieldTermStructure:
        ois, zeros, tenors = (
            self.rows("ois", currency=currency),
            self.rows("zero_rates", currency=currency),
            self.index_tenors(currency),
        )
        if bool(ois) == bool(zeros) and (ois or not tenors):
            problem = (
                "both OIS quotes and zero rates; keep one" if ois else "no OIS quotes, zero rates or swaps; add some"
            )
            raise InputError(f"{self.settings.path}: {currency} has {problem}")
        if zeros:
            with self.blame("zero_rates"):
                nodes = sorted((today() + as_period("term", record["term"]), record["rate"]) for record in zeros)
                discounts = [1.0, *(math.exp(-rate * model_time(date)) for date, rate in nodes)]
                curve = ql.DiscountCurve([today(), *(date for date, _ in nodes)], discounts, ql.Actual365Fixed())
                curve.enableExtrapolation()
                return curve
        if not ois:
            return self._projection_curve(currency, tenors[0], None)
        has_overnight = any(record["term"] == "1D" for record in ois)
        deposits = [] if has_overnight else self.rows("deposits", currency=currency, term="1D")
        with self.blame("ois"):
            fixed = day_counter(self.settings["curves"].get(currency, {}).get("ois_day_count"))
            return bootstrap_curve(
                market_index(currency, OVERNIGHT), _quotes(ois), _quotes(deposits), fixed_day_counter=fixed
            )

    def _projection_curve(self, currency: str, tenor: str, discount_curve: Any) -> ql.YieldTermStructure:
        """From the swaps on the index, and the deposit of its own tenor."""
        swaps = self.rows("swaps", currency=currency, index_tenor=tenor)
        deposits = [record for record in self.rows("deposits", currency=currency) if record["term"] == tenor]
        with self.blame("swaps", "deposits"):
            quotes = _quotes(swaps), _quotes(deposits)
            return bootstrap_curve(
                market_index(currency, tenor), *quotes, discount_curve=discount_curve, **self.fixed_leg(currency)
            )

    def fixed_leg(self, currency: str) -> dict[str, Any]:
        terms = self.settings["curves"].get(currency, {})
        return {
            "fixed_tenor": terms.get("swap_fixed_tenor"),
            "fixed_day_counter": day_counter(terms.get("swap_day_count")),
        }


def _quotes(records: list[Record]) -> dict[Any, float]:
    def key(record: Record) -> Any:
        if "start" in record or record["term"] == "1D":  # an overnight quote starts today unless it says otherwise
            return record.get("start", "0D"), record["term"]
        return record["term"]

    return {key(record): record["rate"] for record in records}
