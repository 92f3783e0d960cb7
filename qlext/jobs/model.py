"""A job's process: given, calibrated or loaded."""

from dataclasses import replace
from typing import Any

import pandas as pd

from qlext import checks
from qlext.calibration.correlation import repair_correlation
from qlext.calibration.fx_volatility import calibrate_fx_volatilities
from qlext.calibration.gaussian_rate import calibrate_burrin, calibrate_hull_white
from qlext.calibration.ou import calibrate_gbm, calibrate_ou
from qlext.calibration.result import Calibration
from qlext.calibration.swaption_basket import coterminal_swaptions
from qlext.errors import InputError
from qlext.files.models import load_model
from qlext.files.series import read_series
from qlext.jobs.market import JobMarket
from qlext.jobs.settings import only, require
from qlext.market.conventions import OVERNIGHT
from qlext.market.dates import today
from qlext.market.market import cross_spot, split_pair
from qlext.numerics.correlation import correlation_matrix
from qlext.numerics.piecewise import PiecewiseConstant, checked_steps
from qlext.processes.cir import PARAMETERS, CirProcess
from qlext.processes.fx_models import GbmFxProcess, OuFxProcess
from qlext.processes.fx_risk import FxRiskProcess
from qlext.processes.heston_cir_cir import FACTORS, HestonCirCirProcess
from qlext.processes.hull_white_fx import HullWhiteFxProcess
from qlext.processes.rates import BurrinRate, HullWhiteRate

_BASKET = ("maturity", "tolerance", "strike_offset", "index")
_HESTON = ("variance", "domestic_rate", "foreign_rate")
_KEYS = {
    "hull_white_fx": ("rates", "fx", "forward_horizon"),
    "fx_risk": ("rates", "fx"),
    "heston_cir_cir": _HESTON,
}


def cir_process(terms: dict[str, float]) -> CirProcess:
    require(terms, *PARAMETERS)
    return CirProcess(**terms)


class JobModel:
    """`fits` has the table of each calibration by name. `horizon` (years) is the default co-terminal maturity."""

    def __init__(self, quotes: JobMarket, horizon: float) -> None:
        self._quotes, self._horizon, self.market = quotes, horizon, quotes.market
        self._settings, self._terms = quotes.settings, quotes.settings["model"]
        self.fits: dict[str, pd.DataFrame] = {}
        with self._settings.blame("model"):
            kind = checks.one_of("type", self._terms.get("type", "hull_white_fx"), _KEYS)
            if "saved" in self._terms:
                only(self._terms, ["saved"], "beside a saved model")
            only(self._terms, ("type", "saved", "repair_correlation", *_KEYS[kind]), f"by a {kind} model")
        if "saved" in self._terms:
            self.process = load_model(self._settings.file({"path": self._terms["saved"]})[0], self.market)
        else:
            self.process = getattr(self, f"_{kind}")()
        if self.process.market.currencies != self.market.currencies:
            raise InputError(
                f"{self._settings.path}: the model covers {', '.join(self.process.market.currencies)}, base first; "
                "set base_currency and currencies to match"
            )

    def _keep(self, name: str, fit: Calibration[Any]) -> Any:
        self.fits[name] = fit.table
        return fit.model

    def _correlation(self, factors: Any) -> Any:
        """Pairs that involve a currency outside the job are left out."""

        def factor(name: str) -> str:
            return name.upper().replace(" ", "") if ":" in name else name.lower().replace(" ", "_")

        def is_elsewhere(name: str) -> bool:
            return name[:3] in ("IR:", "FX:") and len(name) == 6 and name[3:] not in self.market.currencies

        rows = {
            (factor(r["factor_1"]), factor(r["factor_2"])): r["correlation"] for r in self._quotes.rows("correlations")
        }
        pairs = {pair: value for pair, value in rows.items() if not any(map(is_elsewhere, pair))}
        with self._quotes.blame("correlations"):
            if self._terms.get("repair_correlation"):
                return self._keep("correlation repair", repair_correlation(pairs))
            correlation_matrix(pairs, factors)
        return pairs

    def _gaussian_parts(self) -> tuple[dict[str, Any], Any]:
        codes, terms = self.market.currencies, self._terms.get("rates", {})
        with self._settings.blame("model.rates"):
            only(terms, ("default", *codes), "by any currency of the job")
        rates = {}
        for code in codes:
            with self._settings.blame(f"model.rates.{code}"):
                rates[code] = self._rate(code, terms.get(code, terms.get("default", {})))
        return rates, self._correlation([f"IR:{code}" for code in codes] + [f"FX:{code}" for code in codes[1:]])

    def _rate(self, currency: str, terms: dict[str, Any]) -> Any:
        kind = checks.one_of("type", terms.get("type", "hull_white"), ("hull_white", "burrin", "deterministic"))
        terms = {key: value for key, value in terms.items() if key != "type"}
        if kind == "deterministic":
            only(terms, (), "by a deterministic rate")
            return HullWhiteRate(0.0, 0.0)
        if kind == "hull_white" and "volatility" in terms:
            only(terms, ("reversion", "volatility", "times"), "when the volatility is given")
            return HullWhiteRate(terms.pop("reversion", 0.03), **terms)
        if kind == "burrin" and "slopes" in terms:
            only(terms, ("slopes", "times", "scale"), "when the slopes are given")
            return BurrinRate(**terms)
        only(
            terms,
            (*_BASKET, "pricing", *(("reversion",) if kind == "hull_white" else ("scale", "method"))),
            f"to calibrate {kind}",
        )
        if not (rows := self._quotes.rows("swaption_vols", currency=currency)):
            raise InputError(
                f"there are no {currency} swaption volatilities; add them, give a volatility, "
                'or set type = "deterministic"'
            )
        tenor = terms.pop("index", next(iter(self._quotes.index_tenors(currency)), OVERNIGHT))
        choice: dict[str, Any] = {"maturity": self._horizon} | {key: terms.pop(key) for key in _BASKET if key in terms}
        fixed = {} if tenor == OVERNIGHT else self._quotes.fixed_leg(currency)
        curve = self.market.discount_curves[currency]
        basket = coterminal_swaptions(pd.DataFrame(rows), self._quotes.index(currency, tenor), curve, **choice, **fixed)
        calibrate: Any = calibrate_hull_white if kind == "hull_white" else calibrate_burrin
        return self._keep(f"{currency} swaptions", calibrate(basket, **terms))

    def _hull_white_fx(self) -> HullWhiteFxProcess:
        (rates, correlation), given = self._gaussian_parts(), {}
        for pair, terms in self._terms.get("fx", {}).items():
            with self._settings.blame(f"model.fx.{pair}"):
                only(terms, ("volatility", "times"), "by a hull_white_fx model")
                require(terms, "volatility")
                codes = set(split_pair("the pair", pair))
                if self.market.base_currency not in codes:
                    raise InputError(f"give the pair against {self.market.base_currency}")
                (currency,) = codes - {self.market.base_currency}
                given[currency] = PiecewiseConstant(
                    *checked_steps("volatility", terms["volatility"], terms.get("times", ()))
                )
        quotes: dict[str, dict[str, float]] = {}
        with self._quotes.blame("fx_vols"):
            for record in sorted(self._quotes.rows("fx_vols"), key=lambda record: record["pair"]):
                codes = set(split_pair("a pair", record["pair"]))
                if codes <= set(self.market.currencies) and codes - given.keys() - {self.market.base_currency}:
                    quotes.setdefault(record["pair"], {})[record["expiry"]] = record["vol"]
            fit = calibrate_fx_volatilities(self.market, rates, given | quotes, correlation)
        for pair in quotes:
            self.fits[f"{pair} options"] = fit.table.loc[pair]
        with self._settings.blame("model"):
            return fit.model.replace(forward_horizon=self._terms.get("forward_horizon"))

    def _fx_risk(self) -> FxRiskProcess:
        (rates, correlation), models = self._gaussian_parts(), {}
        for pair, terms in self._terms.get("fx", {}).items():
            with self._settings.blame(f"model.fx.{pair}"):
                models[pair] = self._fx_model(pair, dict(terms))
        with self._settings.blame("model.fx"):
            return FxRiskProcess(self.market, rates, models, correlation)

    def _fx_model(self, pair: str, terms: dict[str, Any]) -> Any:
        is_ou = checks.one_of("type", terms.pop("type", "ou"), ("ou", "gbm")) == "ou"
        if "history" in terms:
            only(terms, ("history", "method") if is_ou else ("history",), "beside a history")
            entry = terms.pop("history")
            path, options = self._settings.file(entry)
            history = read_series(path, entry.get("column"), **vars(options))[: today().ISO()]
            return self._keep(f"{pair} history", calibrate_ou(history, **terms) if is_ou else calibrate_gbm(history))
        names = ("speed", "level", "volatility") if is_ou else ("growth", "volatility")
        only(terms, names, "by this type")
        require(terms, *names)
        foreign, domestic = split_pair("the pair", pair)
        return (OuFxProcess if is_ou else GbmFxProcess)(cross_spot(self.market, foreign, domestic), **terms)

    def _heston_cir_cir(self) -> HestonCirCirProcess:
        correlation = self._correlation(FACTORS)
        with self._settings.blame("model"):
            require(self._terms, "variance")
            if len(self.market.currencies) != 2:
                raise InputError("a heston_cir_cir model has two currencies; list them in currencies")
            (domestic, foreign), still = self.market.currencies, CirProcess(0, 0, 0, 0)
            rates = [
                replace(
                    cir_process(self._terms[name]) if name in self._terms else still,
                    curve=self.market.discount_curves[code],
                )
                for name, code in (("domestic_rate", domestic), ("foreign_rate", foreign))
            ]
            variance = cir_process(self._terms["variance"])
            return HestonCirCirProcess(
                self.market.spot(foreign), variance, rates[0], rates[1], correlation, pair=foreign + domestic
            )
