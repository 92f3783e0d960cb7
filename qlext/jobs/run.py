"""Running a job file."""

import hashlib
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
from qlext.instruments.netting_set import NettingSet
from qlext.jobs.job import Job, load_job
from qlext.market.dates import today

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
    overrides = {name: value for name, value in (("paths", paths), ("seed", seed)) if value is not None}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", QlextWarning)
            with load_job(path) as job:
                result = _run(job, job.simulation | overrides | {"executor": executor}, report)
    finally:
        messages = {str(warning.message): warning.category for warning in caught}
        for message, category in messages.items():
            warnings.warn(message, category, stacklevel=2)
    return replace(result, warnings=tuple(messages))


def _run(job: Job, simulation: dict[str, Any], report: bool) -> JobResult:
    settings, sets, model = job.settings, job.netting_sets, job.calibrate()
    with settings.blame("simulation"):
        engine = CvaEngine(model.process, **simulation)
    with settings.blame():
        results = engine.calculate(sets)
    tables = _analyses(job, engine, sets, report)
    if report:
        tables["martingale"] = martingale_check(
            engine, round(365 * max(result.profile["time"].iloc[-1] for result in results.values()))
        )
    run = {
        "currency": job.market.base_currency,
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


def _analyses(job: Job, engine: CvaEngine, sets: dict[str, NettingSet], report: bool) -> dict[str, pd.DataFrame]:
    settings, by_set = job.settings, dict[str, dict[str, pd.DataFrame]]()
    wanted = settings["report"]
    with settings.blame("report"):
        if wanted.get("by_trade", report):
            by_set["cva_by_trade"] = {name: cva_by_trade(engine, terms) for name, terms in sets.items()}
        if wanted.get("sensitivities"):
            by_set["sensitivities"] = {name: cva_sensitivities(engine, terms) for name, terms in sets.items()}
        for name, new in job.candidates.items():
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
