"""Swaption volatilities at the terms of a co-terminal basket."""

from typing import Any

import numpy as np

from qlext.errors import InputError
from qlext.files.records import Record
from qlext.market.dates import as_period, period_years


def years(name: str, tenor: Any) -> float:
    return period_years(as_period(name, tenor)) if isinstance(tenor, str) else tenor


def has_coterminal(rows: list[Record], maturity: float, tolerance: float) -> bool:
    ends = ((years("expiry", row["expiry"]), years("term", row["term"])) for row in rows)
    return any(0 < expiry < maturity and round(abs(expiry + term - maturity), 9) <= tolerance for expiry, term in ends)


def interpolated(rows: list[Record], maturity: float) -> list[dict[str, Any]]:
    """For each expiry, the swaption whose whole number of years ends nearest to `maturity`.

    Volatilities and shifts are linear between the quoted terms, and flat outside them.
    """
    by_expiry: dict[float, list[Record]] = {}
    for row in sorted(rows, key=lambda row: years("term", row["term"])):
        by_expiry.setdefault(years("expiry", row["expiry"]), []).append(row)
    basket = []
    for expiry, quotes in sorted(by_expiry.items()):
        if not 0 < expiry < maturity:
            continue
        if len({quote["type"] for quote in quotes}) > 1:
            raise InputError(f"the {quotes[0]['expiry']} swaptions have more than one type of volatility; keep one")
        term, terms = max(1, int(maturity - expiry + 0.5)), [years("term", quote["term"]) for quote in quotes]
        numbers = [name for name in ("vol", "shift") if all(name in quote for quote in quotes)]
        basket.append(
            {"type": quotes[0]["type"], "expiry": quotes[0]["expiry"], "term": f"{term}Y"}
            | {name: float(np.interp(term, terms, [quote[name] for quote in quotes])) for name in numbers}
        )
    if not basket:
        raise InputError(f"no swaption expires within {maturity:g} years; add shorter expiries, or raise maturity")
    return basket
