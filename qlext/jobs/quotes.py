"""A job's tables of quotes: their columns, and which of their rows have been used."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import QuantLib as ql

from qlext.errors import InputError
from qlext.files import spelling
from qlext.files.fields import Field, Matrix, Table, Words
from qlext.files.problems import AlreadyReported, Place, counted, listed
from qlext.files.records import Record
from qlext.jobs import schema
from qlext.jobs.settings import Settings
from qlext.market.indexes import read_index_name
from qlext.market.market import currency_code, split_pair

_SIGNS = {
    "$": "USD AUD CAD NZD SGD HKD TWD MXN CLP COP ARS BRL",
    "\u20ac": "EUR",
    "\u00a3": "GBP EGP",
    "\u00a5": "JPY CNY CNH",
}
SHORT_FX_TERMS = ("ON", "TN", "SN")
SMILE_DELTAS = (5, 10, 15, 25, 35)


def read_currency(text: str) -> str:
    try:
        return currency_code("currency", text)
    except InputError:
        raise InputError("give a code of three letters, such as USD") from None


def read_pair(text: str) -> str:
    try:
        return "".join(split_pair("pair", re.sub(r"[-._]", "", text)))
    except InputError:
        raise InputError("give a currency pair such as EURUSD (dollars per euro)") from None


def is_pair(text: str) -> bool:
    """Told from an index's name of six letters, such as PRIBOR."""
    letters = spelling.word_key(text).upper()
    codes = {letters[:3], letters[3:]}
    if len(letters) != 6 or not letters.isalpha() or len(codes) == 1 or "OIS" in codes:
        return False
    return bool(codes & {"USD", "EUR"}) or all(hasattr(ql, f"{code}Currency") for code in codes)


def check_mark(record: Record, column: str, currency: str) -> str | None:
    """What is wrong, if the amount is written with the sign or code of another currency."""
    mark = record.marks.get(column)
    if mark is None or currency in _SIGNS.get(mark, mark).split():
        return None
    return f"{column} is written with {mark}, but is taken to be in {currency}"


def _is_currency(text: str) -> bool:
    return len(text) == 3 and text.isalpha() and text.isupper()


def _is_index(text: str) -> bool:
    try:
        return is_pair(text) or bool(read_index_name(re.sub(r"(?i)\W*index$", "", text)))
    except InputError:
        return False


def _is_factor(text: str) -> bool:
    return (
        bool(re.match(r"(?i)(IR|FX) ?:", text))
        or is_pair(text)
        or text.lower().replace(" ", "_") in ("spot", "variance", "domestic_rate", "foreign_rate")
    )


def _index_text(text: str) -> str:
    return spelling.read_tenor(text) or re.sub(r"[\s/_-]+", "-", text.upper().replace("O/N", "ON"))


def _fx_term(text: str) -> str | None:
    word = spelling.word_key(text).upper()
    return word if word in SHORT_FX_TERMS else "1W" if word == "SW" else spelling.read_tenor(text)


def _fixing_columns(index: str | None) -> dict[str, str]:
    if index and index.endswith("INDEX"):
        return {"rate": "level"}
    return {"rate": "fx_rate"} if index and is_pair(index) else {}


def _matrix(value: str, **axes: Callable[[str], Any]) -> Matrix:
    return Matrix(value, axes)


def _wing(kind: str, delta: int) -> Field:
    return Field("rate", False, 0.25, aliases=f"{delta} {kind}, {delta}d {kind}, {kind} {delta}d, {delta} delta {kind}")


CURRENCY = Field("code", aliases="ccy, curr, cur, currency code", parse=read_currency)
PAIR = Field("code", aliases="currency pair, ccy pair, fx pair, cross", parse=read_pair)
RECOVERY = Field("fraction", False, usual=schema.RECOVERY[:2], aliases="recovery rate")
_TERMS = "tenor, maturity, pillar"
_TENOR, _TERM = Field("tenor", aliases=_TERMS), Field("term", aliases=f"{_TERMS}, date, maturity date")
_START = Field("tenor", False, aliases="spot lag")
_QUOTE = "quote, mid, value"
_RATE = Field("rate", limit=0.25, aliases=f"{_QUOTE}, par rate, swap rate")
_INDEX = Field("text", False, parse=_index_text)
_NAME = Field("text", aliases="counterparty, entity, reference entity, issuer")
_CREDIT_SPREAD = Field("rate", False, 0.3, usual=schema.CREDIT_SPREAD[:2], aliases=f"{_QUOTE}, par spread, cds spread")
_VOL = "volatility, atm vol, atm, " + _QUOTE
_VOLATILITY_TYPES = Words(normal="bachelier", lognormal="black", shifted="shifted lognormal")
_EXPIRY = Field("tenor", aliases="option expiry, option tenor")
_BY_TERM_AND_CURRENCY = _matrix("rate", term=spelling.read_tenor, currency=_is_currency)

TABLES = {
    "ois": Table(
        {"currency": CURRENCY, "index": _INDEX, "start": _START, "term": _TENOR, "rate": _RATE},
        key=("currency", "index", "start", "term"),
        matrix=_BY_TERM_AND_CURRENCY,
    ),
    "deposits": Table(
        {"currency": CURRENCY, "start": _START, "term": _TENOR, "rate": _RATE},
        key=("currency", "start", "term"),
        matrix=_BY_TERM_AND_CURRENCY,
    ),
    "swaps": Table(
        {
            "currency": CURRENCY,
            "index_tenor": Field("text", aliases="index, floating index", parse=_index_text),
            "start": _START,
            "term": _TENOR,
            "rate": _RATE,
        },
        key=("currency", "index_tenor", "start", "term"),
        matrix=_matrix("rate", term=spelling.read_tenor),
    ),
    "zero_rates": Table(
        {
            "currency": CURRENCY,
            "index": _INDEX,
            "term": _TERM,
            "rate": Field(
                "rate",
                False,
                0.25,
                aliases="zero rate, zero",
                other_cause="If these are discount factors, call the column discount_factor",
            ),
            "discount_factor": Field("number", False, aliases="df, discount"),
            "compounding": Field("text", False),
            "day_count": Field("text", False, aliases="day counter, basis"),
        },
        key=("currency", "index", "term"),
        quotes=("rate", "discount_factor"),
        matrix=_BY_TERM_AND_CURRENCY,
    ),
    "fx_spots": Table(
        {
            "pair": PAIR,
            "rate": Field("number", aliases=f"{_QUOTE}, spot, spot rate, fx rate"),
            "value_date": Field("date", False, aliases="spot date"),
        },
        key=("pair",),
    ),
    "fx_forwards": Table(
        {
            "pair": PAIR,
            "term": Field("term", aliases=f"{_TERMS}, date, value date", parse=_fx_term),
            "points": Field("number", False, aliases="forward points, fwd points, swap points, pips"),
            "outright": Field("number", False, aliases="rate, forward, forward rate, outright rate"),
            "pip": Field("number", False, aliases="pip size"),
        },
        key=("pair", "term"),
        quotes=("points", "outright"),
        matrix=_matrix("points", term=_fx_term, pair=is_pair),
    ),
    "xccy_basis": Table(
        {
            "pair": PAIR,
            "term": _TENOR,
            "spread": Field("rate", limit=0.05, usual=(1e-6, 0.05), aliases=f"{_QUOTE}, basis"),
            "index": _INDEX,
            "index_2": _INDEX,
            "spread_on": Field("code", False, parse=read_currency),
            "resets": Field("text", False, parse=str.upper),
        },
        key=("pair", "term"),
        matrix=_matrix("spread", term=spelling.read_tenor, pair=is_pair),
    ),
    "fixings": Table(
        {
            "index": Field("text", aliases="name, index name", parse=_index_text),
            "date": Field("date", aliases="fixing date"),
            "rate": Field("rate", False, 0.25, aliases="fixing, value"),
            "fx_rate": Field("number", False),
            "level": Field("number", False, aliases="index level, index value"),
        },
        key=("index", "date"),
        quotes=("rate", "fx_rate", "level"),
        matrix=_matrix("rate", index=_is_index),
        renames=_fixing_columns,
        type_column="index",
    ),
    "cds": Table(
        {
            "name": _NAME,
            "currency": Field("code", False, aliases=CURRENCY.aliases, parse=read_currency),
            "term": _TENOR,
            "spread": _CREDIT_SPREAD,
            "upfront": Field(
                "rate",
                False,
                1,
                usual=(1e-5, 0.45),
                aliases="points upfront",
                takes_bp=False,
                unless="spread",
                other_cause="If these are points, call the column 'upfront (%)'",
            ),
            "coupon": Field(
                "rate", False, 0.1, usual=(0.001, 0.1), aliases="running coupon, running spread", unless="spread"
            ),
            "recovery": Field("fraction", usual=RECOVERY.usual, aliases=RECOVERY.aliases),
        },
        key=("name", "currency", "term"),
        quotes=("spread", "upfront"),
        matrix=_matrix("spread", term=spelling.read_tenor),
    ),
    "default_probabilities": Table(
        {
            "name": _NAME,
            "term": _TERM,
            "default_probability": Field("rate", limit=1, aliases="probability, pd, cumulative pd"),
            "recovery": RECOVERY,
        },
        key=("name", "term"),
        matrix=_matrix("default_probability", term=spelling.read_tenor),
    ),
    "ratings": Table(
        {
            "rating": Field("text", aliases="grade, credit rating"),
            "term": Field("tenor", False, aliases=_TERMS),
            "spread": _CREDIT_SPREAD,
            "default_probability": Field("rate", False, 1, aliases="probability, pd, cumulative pd"),
            "recovery": RECOVERY,
        },
        key=("rating", "term"),
        quotes=("spread", "default_probability"),
    ),
    "swaption_vols": Table(
        {
            "currency": CURRENCY,
            "type": Field(
                "word",
                aliases="vol type, volatility type",
                parse=lambda text: _VOLATILITY_TYPES.get(text) or text,
            ),
            "expiry": _EXPIRY,
            "term": Field("tenor", aliases="tenor, swap tenor, swap term"),
            "vol": Field(
                "rate",
                limit={"normal": 0.05, "lognormal": 3.0, "shifted": 3.0},
                usual={"normal": (2e-4, 0.05), "lognormal": (0.02, 3.0), "shifted": (0.02, 3.0)},
                aliases=_VOL,
            ),
            "shift": Field("rate", False, 0.1, usual=(0.001, 0.1)),
        },
        key=("currency", "type", "expiry", "term"),
        matrix=_matrix("vol", term=spelling.read_tenor, expiry=spelling.read_tenor),
    ),
    "fx_vols": Table(
        {
            "pair": PAIR,
            "expiry": Field("tenor", aliases=f"{_EXPIRY.aliases}, tenor, term"),
            "vol": Field("rate", limit=1, usual=schema.FX_VOLATILITY[:2], aliases=_VOL),
        },
        key=("pair", "expiry"),
        matrix=_matrix("vol", expiry=spelling.read_tenor, pair=is_pair),
    ),
    "fx_smiles": Table(
        {
            "pair": PAIR,
            "expiry": Field("tenor", aliases=f"{_EXPIRY.aliases}, tenor, term"),
            "atm": Field("rate", limit=1, usual=schema.FX_VOLATILITY[:2], aliases="atm vol, vol, volatility"),
            **{f"{kind}{delta}": _wing(kind, delta) for delta in SMILE_DELTAS for kind in ("rr", "bf")},
        },
        key=("pair", "expiry"),
    ),
    "cap_vols": Table(
        {
            "currency": CURRENCY,
            "index": _INDEX,
            "type": Field(
                "word", aliases="vol type, volatility type", parse=Words(normal="bachelier", lognormal="black")
            ),
            "term": _TENOR,
            "strike": Field("rate", False, 0.25),
            "vol": Field(
                "rate",
                limit={"normal": 0.05, "lognormal": 3.0},
                usual={"normal": (2e-4, 0.05), "lognormal": (0.02, 3.0)},
                aliases=_VOL,
            ),
        },
        key=("currency", "index", "term", "strike"),
    ),
    "correlations": Table(
        {"factor_1": Field("text"), "factor_2": Field("text"), "correlation": Field("number", aliases="corr, rho")},
        key=("factor_1", "factor_2"),
        matrix=_matrix("correlation", factor_2=_is_factor, factor_1=_is_factor),
    ),
}
_LABELS = ("name", "rating", "currency", "pair", "index", "index_tenor", "factor_1", "factor_2")


class Quotes:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.problems = settings, settings.problems
        self._rows: dict[str, list[Record]] = {name: [] for name in TABLES}
        self._groups: dict[tuple[str, str], dict[Any, list[Record]]] = {}
        self._used: set[int] = set()
        self._in_matrices: set[int] = set()
        files = settings["files"]
        self._faulty = {name for name in TABLES if name not in files and (files.is_faulty or not files)}
        for name in (name for name in files if name in TABLES):
            errors = self.problems.error_count
            self._read(name, files[name])
            if self.problems.error_count > errors or any(entry.is_faulty for entry in files[name]):
                self._faulty.add(name)

    def rows(self, table: str) -> list[Record]:
        return self._rows[table]

    def by(self, table: str, column: str) -> dict[Any, list[Record]]:
        if (table, column) not in self._groups:
            groups = self._groups[table, column] = {}
            for record in self._rows[table]:
                groups.setdefault(record.get(column), []).append(record)
        return self._groups[table, column]

    def use(self, records: Iterable[Record]) -> list[Record]:
        records = list(records)
        self._used.update(map(id, records))
        return records

    def is_used(self, record: Record) -> bool:
        return id(record) in self._used

    def is_from_matrix(self, record: Record) -> bool:
        return id(record) in self._in_matrices

    def check_sound(self, *tables: str) -> None:
        """Call before saying that a quote is missing: it may be in a row that could not be read."""
        if self._faulty.intersection(tables):
            raise AlreadyReported

    def place(self, table: str) -> Place:
        """Its first file, or the job file."""
        return Place(self._rows[table][0].place.file) if self._rows[table] else self._settings.place()

    def doubt_unused(self, currencies: Iterable[str]) -> None:
        currencies = list(currencies)
        for table, records in self._rows.items():
            by_file: dict[str, list[Record]] = {}
            for record in records:
                if id(record) not in self._used:
                    by_file.setdefault(record.place.file, []).append(record)
            for unused in by_file.values():
                labels = dict.fromkeys(_label(table, record) for record in unused)
                foreign = [code for record in unused if (code := record.get("currency")) and code not in currencies]
                advice = (
                    f". {foreign[0]} is no currency of the job{spelling.hint(foreign[0], currencies)}"
                    if foreign
                    else ""
                )
                self.problems.doubt(
                    unused[0].place,
                    f"nothing in the job uses {counted(len(unused), 'quote')}, for {listed(labels)}{advice}",
                )

    def _read(self, name: str, entries: list[dict[str, Any]]) -> None:
        table, seen = TABLES[name], dict[tuple[Any, ...], Record]()
        for entry in entries:
            records = self._settings.records(entry, table)
            for record in records.rows:
                first = seen.setdefault(tuple(record.get(column) for column in table.key), record)
                if first is record:
                    self._rows[name].append(record)
                    if records.is_matrix:
                        self._in_matrices.add(id(record))
                elif first != record:
                    self.problems.error(record.place, f"it is also in {first.place}, with another value; remove one")
        # A slip in a row's name would otherwise leave its quote out.
        spellings: dict[str, str] = {}
        for record in self._rows[name]:
            text = record.get("name", record.get("rating", ""))
            if (first_text := spellings.setdefault(spelling.name_key(text), text)) != text:
                self.problems.error(
                    record.place, f"the name {text!r} is {first_text!r} in an earlier row; spell it one way"
                )


def _label(table: str, record: Record) -> str:
    columns = ("name",) if "name" in record else (*_LABELS, "term") if table == "deposits" else _LABELS
    return ("/" if table == "correlations" else " ").join(record[column] for column in columns if column in record)
