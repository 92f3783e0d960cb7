"""Currencies and their pairs, as the cells of any of a job's tables write them."""

import re

import QuantLib as ql

from qlext.errors import InputError
from qlext.files import spelling
from qlext.files.fields import Field
from qlext.files.records import Record
from qlext.market.market import currency_code, split_pair

_SIGNS = {
    "$": "USD AUD CAD NZD SGD HKD TWD MXN CLP COP ARS BRL",
    "\u20ac": "EUR",
    "\u00a3": "GBP EGP",
    "\u00a5": "JPY CNY CNH",
}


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


CURRENCY = Field("code", aliases="ccy, curr, cur, currency code", parse=read_currency)
PAIR = Field("code", aliases="currency pair, ccy pair, fx pair, cross", parse=read_pair)
