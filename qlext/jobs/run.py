"""Running a job file."""

import hashlib
import math
import os
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from qlext._version import __version__
from qlext.analysis.attribution import cva_by_trade
from qlext.analysis.cva_var import cva_var
from qlext.analysis.incremental import IncrementalCva
from qlext.analysis.martingale import martingale_check
from qlext.analysis.sensitivities import cva_sensitivities
from qlext.engines.xva.engine import CvaEngine
from qlext.engines.xva.result import CvaResult
from qlext.errors import QlextWarning
from qlext.files.models import model_json
from qlext.files.sheets import read_bytes
from qlext.instruments.netting_set import Collateral, Funding, NettingSet, WrongWayRisk
from qlext.jobs.market import JobMarket
from qlext.jobs.model import JobModel, cir_process
from qlext.jobs.settings import Settings, require
from qlext.jobs.trades import read_trades
from qlext.market.dates import as_date, evaluation_date, model_time, today

_TOTALS = ("npv", "cva", "cva_error", "dva", "dva_error", "bilateral_cva", "bilateral_cva_error", "fva", "fva_error")
_LIBRARIES = ("QuantLib", "numpy", "scipy", "pandas", "numba")


@dataclass(frozen=True, eq=False)
class JobResult:
    """`results` by netting set, calibration `fits` by name, and further `tables` by name.

    `run` has what is needed to repeat it: the date, seed, paths, versions and each input file's SHA-256.
    """

    title: str
    results: dict[str, CvaResult]
    fits: dict[str, pd.DataFrame] = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    run: dict[str, Any] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    job_text: str = field(repr=False)
    model_text: str | None = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """Plain data for JSON. Totals add the netting sets' errors, an upper bound since they share paths."""
        sets = {name: result.figures() for name, result in self.results.items()}
        totals = {name: sum(figures[name] for figures in sets.values()) for name in _TOTALS}
        return {**totals, **self.run, "netting_sets": sets, "warnings": list(self.warnings)}


def run_job(
    path: str | os.PathLike[str],
    paths: int | None = None,
    seed: int | None = None,
    *,
    report: bool = False,
    executor: Executor | None = None,
) -> JobResult:
    """Build the job's market, calibrate its model and value its netting sets. `paths` and `seed` override the file's.

    `report` adds what `write_report` shows: CVA by trade, the martingale check and the model as JSON.
    """
    settings = Settings(path)
    with settings.blame():
        date = as_date("valuation_date", settings["valuation_date"])
    overrides = {name: value for name, value in (("paths", paths), ("seed", seed)) if value is not None}
    try:
        with warnings.catch_warnings(record=True) as caught, evaluation_date(date):
            warnings.simplefilter("always", QlextWarning)
            quotes = JobMarket(settings)
            with quotes.fixings():
                result = _run(quotes, settings["simulation"] | overrides | {"executor": executor}, report)
    finally:
        messages = {str(warning.message): warning.category for warning in caught}
        for message, category in messages.items():
            warnings.warn(message, category, stacklevel=2)
    return replace(result, warnings=tuple(messages))


def _run(quotes: JobMarket, simulation: dict[str, Any], report: bool) -> JobResult:
    settings = quotes.settings
    trades, last_date = read_trades(settings["files"]["trades"], quotes, list(settings["netting_sets"]))
    with settings.blame("own"):
        own = quotes.credit(settings["own"]) if settings["own"] else None
    sets = {name: _netting_set(name, trades[name], own, quotes) for name in trades}
    model = JobModel(quotes, min(max(math.ceil(model_time(last_date) - 0.1), 2), 30))
    with settings.blame("simulation"):
        engine = CvaEngine(model.process, **simulation)
    with settings.blame():
        results = engine.calculate(sets)
    tables = _analyses(quotes, engine, sets, report)
    if report:
        tables["martingale"] = martingale_check(
            engine, round(365 * max(result.profile["time"].iloc[-1] for result in results.values()))
        )
    run = {
        "currency": quotes.market.base_currency,
        "valuation_date": today().ISO(),
        "model": type(model.process).__name__,
        "paths": engine.sampling.total,
        "seed": engine.sampling.seed,
        "versions": {"qlext": __version__} | {name: metadata.version(name) for name in _LIBRARIES},
        "inputs": {
            os.path.relpath(path, settings.path.parent): hashlib.sha256(read_bytes(path)).hexdigest()
            for path in settings.inputs
        },
    }
    title, model_text = settings.values.get("title", settings.path.name), model_json(model.process) if report else None
    return JobResult(title, results, model.fits, tables, run, (), settings.text, model_text)


def _netting_set(name: str, trades: dict[str, Any], own: Any, quotes: JobMarket) -> NettingSet:
    terms = quotes.settings["netting_sets"][name]
    with quotes.settings.blame(f"netting_sets.{name}"):
        require(terms, "counterparty")
        extras: dict[str, Any] = {}
        if "collateral" in terms:
            extras["collateral"] = Collateral(**terms["collateral"])
        if "funding" in terms:
            require(terms["funding"], "borrowing_spread")
            extras["funding"] = Funding(**terms["funding"])
        if risk := terms.get("wrong_way"):
            extras["wrong_way"] = WrongWayRisk(
                **(risk | {"intensity": cir_process(risk["intensity"]) if "intensity" in risk else None})
            )
        return NettingSet(trades, quotes.credit(terms["counterparty"]), own, **extras)


def _analyses(
    quotes: JobMarket, engine: CvaEngine, sets: dict[str, NettingSet], report: bool
) -> dict[str, pd.DataFrame]:
    settings, by_set = quotes.settings, dict[str, dict[str, pd.DataFrame]]()
    wanted = settings["report"]
    candidates = read_trades(wanted["incremental"], quotes, list(sets))[0] if "incremental" in wanted else {}
    with settings.blame("report"):
        if wanted.get("by_trade", report):
            by_set["cva_by_trade"] = {name: cva_by_trade(engine, terms) for name, terms in sets.items()}
        if wanted.get("sensitivities"):
            by_set["sensitivities"] = {name: cva_sensitivities(engine, terms) for name, terms in sets.items()}
        for name, new in candidates.items():
            if new:
                pricer = IncrementalCva(engine, sets[name])
                rows = [vars(pricer.calculate(trade)) for trade in new.values()]
                by_set.setdefault("incremental", {})[name] = pd.DataFrame(rows, pd.Index(list(new), name="trade"))
        if choices := {key[4:]: value for key, value in wanted.items() if key.startswith("var_")}:
            stochastic = {name: terms for name, terms in sets.items() if terms.wrong_way and terms.wrong_way.intensity}
            for name, terms in (stochastic or sets).items():  # without any, the first says what is missing
                figures = {
                    key: value for key, value in vars(cva_var(engine, terms, **choices)).items() if np.ndim(value) == 0
                }
                by_set.setdefault("cva_var", {})[name] = pd.DataFrame([figures]).set_index("horizon")
    return {name: pd.concat(parts, names=["netting_set"]) for name, parts in by_set.items()}
