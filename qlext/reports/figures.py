"""A job's figures by netting set, by counterparty and in total. What was not computed is NaN."""

from collections.abc import Container, Iterable

import numpy as np
import pandas as pd

from qlext.jobs.result import JobResult, adjusted_value, netting_set_terms, not_computed

_STEPS = {
    "npv": ("Value before adjustments", 1),
    "cva": ("Counterparty default (CVA)", -1),
    "dva": ("Own default (DVA)", 1),
    "fca": ("Funding cost", -1),
    "fba": ("Funding benefit", 1),
    "mva": ("Initial margin (MVA)", -1),
}
_ERRORS = ["cva_error", "dva_error", "fva_error", "mva_error"]


def by_netting_set(result: JobResult) -> pd.DataFrame:
    """`CvaResult`'s figures, in the job's order. There is no MVA unless some netting set has initial margin."""
    rows, missing = [], not_computed(result)
    counterparties = netting_set_terms(result)["counterparty"]
    for name, own in result.results.items():
        absent = missing.get(name, [])
        rows.append(
            own.figures()
            | {key: np.nan for figure in absent for key in (figure, f"{figure}_error")}
            | {"adjusted_value": adjusted_value(own.figures()), "counterparty": counterparties[name]}
            | {"trades": len(own.trade_npv), "paths": own.paths, "not_computed": " ".join(absent)}
        )
    sets = pd.DataFrame(rows, pd.Index(list(result.results), name="netting_set"))
    return sets if "im_quantile" in netting_set_terms(result) else sets.drop(columns=["mva", "mva_error"])


def steps(figures: Container[str]) -> dict[str, tuple[str, int]]:
    """From the value to the adjusted value, as far as these figures go: each one's name and sign."""
    return {key: step for key, step in _STEPS.items() if key in figures}


def present(columns: Iterable[str], table: Container[str]) -> list[str]:
    return [column for column in columns if column in table]


def by_counterparty(result: JobResult) -> pd.DataFrame:
    """The sums over each counterparty's netting sets, the largest CVA first."""
    sets, terms = by_netting_set(result), netting_set_terms(result)
    columns = present(["trades", "npv", "cva", "cva_error", "dva", "fva", "mva", "adjusted_value", "peak_pfe"], sets)
    groups = sets.groupby("counterparty", sort=False)
    table = groups[columns].sum(min_count=1)
    table.insert(0, "netting_sets", groups.size())
    if "is_proxy" in terms:
        table.insert(0, "is_proxy", terms.groupby("counterparty")["is_proxy"].any())
    table["share_of_cva"] = table["cva"] / (table["cva"].sum() or np.nan)
    return table.sort_values("cva", ascending=False, kind="stable")


def signed_steps(sets: pd.DataFrame) -> pd.DataFrame:
    """Signed amounts that add up to the adjusted value of these rows of `by_netting_set`."""
    totals, rows = sets.select_dtypes(float).sum(min_count=1), {}
    for key, (label, sign) in steps(sets).items():
        computed = sets[key].count()
        scope = f"({computed:,} of {len(sets):,} sets)" if 0 < computed < len(sets) else ""
        rows[label] = sign * totals[key] + 0.0, totals.get(f"{key}_error", 0.0), scope  # adding zero unsigns -0.0
    rows["Adjusted value"] = totals["adjusted_value"], totals[present(_ERRORS, totals)].sum(), ""
    return pd.DataFrame.from_dict(rows, orient="index", columns=["amount", "error", "scope"]).rename_axis("figure")


def paths(sets: pd.DataFrame) -> str:
    """With a tolerance, each netting set has its own number."""
    fewest, most = sets["paths"].min(), sets["paths"].max()
    return f"{most:,} paths" if fewest == most else f"{fewest:,} to {most:,} paths"
