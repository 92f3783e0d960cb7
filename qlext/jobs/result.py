"""What a job gives."""

import tomllib
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from qlext.display import ShownAsTable
from qlext.engines.xva.result import CvaResult

_ADJUSTMENTS = ("cva", "dva", "bilateral_cva", "fva", "mva")
_TOTALS = ("npv", *(key for name in _ADJUSTMENTS for key in (name, f"{name}_error")))
# The column of `netting_set_terms` without which each figure is not computed.
_NEEDS = {
    "dva": "has_own_credit",
    "bilateral_cva": "has_own_credit",
    "fca": "has_funding",
    "fba": "has_funding",
    "fva": "has_funding",
}


@dataclass(frozen=True, eq=False)
class JobResult(ShownAsTable):
    """`results` by netting set, calibration `fits` by name, and further `tables` of results by name.

    `setup` has tables of what was valued and how: the netting sets' terms, the trades, the market and the model.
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
    setup: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"setup": {}} | state)  # a pickle of release 0.1 has none

    def summary(self) -> dict[str, Any]:
        """Plain data for JSON. Totals add the netting sets' errors, an upper bound since they share paths.

        `not_computed` lists, by netting set, the figures that stand as they would at zero own default risk or
        funding spread, because the job gives none. A job with [capital] adds `capital`, with that table's totals.
        """
        sets = {name: result.figures() for name, result in self.results.items()}
        totals = {name: sum(figures[name] for figures in sets.values()) for name in _TOTALS}
        return {
            **totals,
            "adjusted_value": totals["npv"] - totals["cva"] + totals["dva"] - totals["fva"] - totals["mva"],
            **self._capital(),
            **self.run,
            "netting_sets": sets,
            "paths_by_netting_set": {name: int(result.paths) for name, result in self.results.items()},
            "not_computed": not_computed(self),
            "warnings": list(self.warnings),
        }

    def _shown(self) -> dict[str, object]:
        by_set = pd.DataFrame.from_dict({name: result.figures() for name, result in self.results.items()}, "index")
        for name, figures in not_computed(self).items():
            by_set.loc[name, [*figures, *(f"{figure}_error" for figure in figures)]] = None
        by_set = by_set[[*_TOTALS, "peak_pfe", "peak_pfe_error"]].dropna(axis="columns", how="all")
        totals = {name: total for name, total in self.summary().items() if name in by_set}
        warnings = {"warnings": pd.Series(self.warnings, name="warning")} if self.warnings else {}
        return {"title": self.title, "currency": self.run["currency"], **totals, "results": by_set, **warnings}

    def _capital(self) -> dict[str, Any]:
        if (totals := self.tables.get("capital_totals")) is None:
            return {}
        figures = totals["amount"].dropna().to_dict()
        errors = {f"{name}_error": totals["error"][name] for name in figures if name in ("sa_cva", "kva")}
        by_set = self.tables["capital_by_netting_set"].select_dtypes(float).dropna(axis="columns").to_dict("index")
        return {"capital": figures | errors | {"netting_sets": by_set}}


def not_computed(result: JobResult) -> dict[str, list[str]]:
    """The figures that lack their input, for each netting set that has such."""
    terms = netting_set_terms(result).to_dict("index")
    missing = {name: [figure for figure, need in _NEEDS.items() if not terms[name][need]] for name in result.results}
    for name, figures in missing.items():
        if pd.notna(terms[name].get("im_quantile")) and pd.isna(terms[name]["im_funding_spread"]):
            figures.append("mva")
    return {name: figures for name, figures in missing.items() if figures}


def netting_set_terms(result: JobResult) -> pd.DataFrame:
    """That table of `setup`. For a result of release 0.1, it is the little that the job's text tells."""
    if "netting_set_terms" in result.setup:
        return result.setup["netting_set_terms"]
    job, rows = tomllib.loads(result.job_text), {}
    for name in result.results:
        terms = job.get("netting_sets", {}).get(name, {})
        party = terms.get("counterparty", name)
        rows[name] = {
            "counterparty": party if isinstance(party, str) else party.get("name", name),
            "has_own_credit": bool(job.get("own")),
            "has_funding": "funding" in terms,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("netting_set")
