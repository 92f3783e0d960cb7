"""A job's terms, market and model as plain tables, which outlive its QuantLib objects."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql

from qlext.arrays import Array
from qlext.instruments.netting_set import NettingSet, WrongWayRisk
from qlext.jobs.job import Job
from qlext.market.dates import as_years
from qlext.numerics.piecewise import PiecewiseConstant
from qlext.processes.cir import PARAMETERS
from qlext.processes.rates import BurrinRate, HullWhiteRate, reversion_of

_TENORS = ("3M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")


def describe(job: Job, process: Any) -> dict[str, pd.DataFrame]:
    """The tables of `JobResult.setup`. Tenors go as far as the first that covers the trades."""
    years = {tenor: as_years("a tenor", tenor) for tenor in _TENORS}
    covering = np.searchsorted(list(years.values()), job.horizon - 0.1) + 1
    years = dict(list(years.items())[:covering])
    terms = {name: _terms(job, name, netting_set) for name, netting_set in job.netting_sets.items()}
    return {
        "netting_set_terms": pd.DataFrame(list(terms.values()), pd.Index(list(terms), name="netting_set")),
        "trade_terms": job.trades,
        "market_rates": _rates(job, years),
        "market_credit": _credit(job, years),
        "model_parameters": _parameters(process, years),
        "model_correlations": process.correlation.rename_axis("factor"),
    }


def _terms(job: Job, name: str, netting_set: NettingSet) -> dict[str, Any]:
    party, collateral, funding = job.counterparties[name], netting_set.collateral, netting_set.funding
    terms: dict[str, Any] = {
        "counterparty": party.name,
        "credit_source": party.source,
        "is_proxy": party.is_proxy,
        "recovery": party.recovery,
        "has_own_credit": netting_set.own is not None,
        "has_collateral": collateral is not None and not collateral.is_void,
        "has_funding": funding is not None,
    }
    if collateral:
        terms |= dataclasses.asdict(collateral)
        if margin := terms.pop("initial_margin"):
            margin["horizon_days"] = margin["horizon_days"] or collateral.margin_period_days
            if margin["funding_spread"] is None and funding:
                margin["funding_spread"] = funding.borrowing_spread
            terms |= {f"im_{key}": np.nan if value is None else value for key, value in margin.items()}
        terms["own_threshold"] = collateral.threshold if collateral.own_threshold is None else collateral.own_threshold
    if funding:
        terms["borrowing_spread"] = funding.borrowing_spread
        terms["lending_spread"] = funding.borrowing_spread if funding.lending_spread is None else funding.lending_spread
    if netting_set.wrong_way:
        terms["wrong_way"] = "; ".join(_wrong_way(netting_set.wrong_way))
    return terms


def _wrong_way(risk: WrongWayRisk) -> Iterator[str]:
    if risk.intensity:
        yield "a CIR++ intensity with " + ", ".join(f"{key} {getattr(risk.intensity, key):g}" for key in PARAMETERS)
    yield from (f"correlation {value:g} with {factor}" for factor, value in risk.correlation.items())
    yield from (f"{code} moves {100 * jump:+g}% at default" for code, jump in risk.fx_jumps.items())


def _at_tenors(curve: Callable[[float], float], years: dict[str, float]) -> dict[str, float]:
    values = {}
    for tenor, time in years.items():
        try:
            values[tenor] = curve(time)
        except RuntimeError:  # the curve ends before it
            values[tenor] = np.nan
    return values


def _rates(job: Job, years: dict[str, float]) -> pd.DataFrame:
    def row(code: str) -> dict[str, float]:
        curve = job.market.discount_curves[code]
        rates = _at_tenors(lambda time: curve.zeroRate(time, ql.Continuous).rate(), years)
        return {"spot": job.market.spot(code), **rates}

    codes = job.market.currencies
    return pd.DataFrame([row(code) for code in codes], pd.Index(codes, name="currency"))


def _credit(job: Job, years: dict[str, float]) -> pd.DataFrame:
    sets = job.netting_sets
    parties = [("counterparty", job.counterparties[name], terms.counterparty) for name, terms in sets.items()]
    if job.own and (own := next((terms.own for terms in sets.values() if terms.own), None)):
        parties.insert(0, ("own", job.own, own))
    rows = [
        {"name": party.name, "role": role, "credit_source": party.source, "is_proxy": party.is_proxy}
        | {"recovery": party.recovery, **_at_tenors(credit.default_curve.defaultProbability, years)}
        for role, party, credit in parties
    ]
    return pd.DataFrame(rows).drop_duplicates().set_index("name")


def _parameters(process: Any, years: dict[str, float]) -> pd.DataFrame:
    """Each parameter as it stands at each tenor."""
    parts = {f"{code} rate": rate for code, rate in getattr(process, "rates", {}).items()}
    parts |= {f"{code} exchange rate": value for code, value in getattr(process, "fx_volatilities", {}).items()}
    parts |= getattr(process, "fx_models", {})
    parts |= {
        key: getattr(process, key) for key in ("variance", "domestic_rate", "foreign_rate") if key in vars(process)
    }
    times, rows = np.array(list(years.values())), {}
    for factor, part in parts.items():
        for name, value in _named_parameters(part).items():
            rows[factor, name] = value(times) if callable(value) else np.full(len(times), value)
    index = pd.MultiIndex.from_tuples(list(rows), names=["factor", "parameter"])
    return pd.DataFrame(list(rows.values()), index, list(years), dtype=float)


def _named_parameters(part: Any) -> dict[str, float | Callable[[Array], Array]]:
    if isinstance(part, PiecewiseConstant):
        return {"volatility": part}
    if isinstance(part, HullWhiteRate):
        return {"reversion": reversion_of(part).speed, "volatility": part.state_volatility}
    if isinstance(part, BurrinRate):
        return {"scale": part.scale, "slope": PiecewiseConstant(tuple(part.slopes), tuple(part.times))}
    return {name: value for name, value in vars(part).items() if isinstance(value, int | float)}
