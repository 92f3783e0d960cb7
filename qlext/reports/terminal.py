"""A job's result as a screenful of text."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from qlext.files.problems import counted
from qlext.jobs.result import JobResult
from qlext.reports import figures
from qlext.reports.verdicts import REVIEW, verdicts
from qlext.reports.wording import amount, label, printable

_TOTALS = ("npv", "cva", "dva", "fva", "mva", "adjusted_value", "bilateral_cva")
_OF_ONE_SET = ("effective_epe", "peak_pfe")
_NOT_PRINTED = ("martingale", "capital_totals", "capital_profile", "sa_ccr_trades", "sa_cva_sensitivities")
_LARGEST_SETS, _MAX_ROWS = 10, 40


def summary_text(result: JobResult, with_tables: bool) -> str:
    """The totals, the largest netting sets, the checks that need review and, if asked, the further tables."""
    sets = figures.by_netting_set(result)
    lines = [*_heading(result, sets), "", *_totals(sets)]
    if "capital_totals" in result.tables:
        lines += ["", *_capital(result.tables["capital_totals"])]
    if len(sets) > 1:
        lines += ["", *_largest(sets)]
    checks = verdicts(result)
    if to_review := checks.loc[checks["verdict"] == REVIEW, "finding"].tolist():
        lines += ["", *(f"To review: {finding}" for finding in to_review)]
    for name, table in result.tables.items():
        if with_tables and name not in _NOT_PRINTED:
            lines += ["", name, table.to_string(max_rows=_MAX_ROWS, float_format="{:z,.4f}".format)]
    return printable("\n".join(lines))


def _heading(result: JobResult, sets: pd.DataFrame) -> Iterator[str]:
    yield result.title
    run, paths = result.run, figures.paths(sets)
    yield f"As of {run['valuation_date']}, in {run['currency']}; {run['model']}, {paths}, seed {run['seed']}"
    if result.fits:
        fits = result.fits.values()
        fitted = sum(int(table["fitted"].sum()) if "fitted" in table else len(table) for table in fits)
        yield f"Calibration: {fitted} of {sum(map(len, fits))} quotes fitted"


def _totals(sets: pd.DataFrame) -> Iterator[str]:
    is_one, totals = len(sets) == 1, sets.select_dtypes(float).sum(min_count=1)
    subject = f"Netting set {sets.index[0]}" if is_one else f"Total of {len(sets):,} netting sets"
    yield f"{subject} ({counted(sets['trades'].sum(), 'trade')})"
    for key in figures.present((*_TOTALS, *(_OF_ONE_SET if is_one else ())), totals):
        error = totals.get(f"{key}_error", np.nan)
        yield f"  {label(key):<14}{amount(totals[key], 2):>20}" + ("" if np.isnan(error) else f" +- {error:,.2f}")


def _capital(totals: pd.DataFrame) -> Iterator[str]:
    yield "Capital, by Basel's rules"
    for key, value, error in totals[["amount", "error"]].itertuples():
        yield f"  {label(key):<16}{amount(value, 2):>18}" + (f" +- {error:,.2f}" if error > 0 else "")


def _largest(sets: pd.DataFrame) -> Iterator[str]:
    """Names come last, where neither their length nor their script can shift a column."""
    columns = ["npv", "cva", "cva_error", "peak_pfe", *(["paths"] if sets["paths"].nunique() > 1 else [])]
    shown = sets.nlargest(_LARGEST_SETS, "cva")
    cells = {key: [amount(value, 0 if key == "paths" else 2) for value in shown[key]] for key in columns}
    headed = [["+-" if key == "cva_error" else label(key), *column] for key, column in cells.items()]
    aligned = [[cell.rjust(max(map(len, column)) + 2) for cell in column] for column in headed]
    names = [name if name == party else f"{name} ({party})" for name, party in shown["counterparty"].items()]
    yield "Netting sets by CVA" if len(shown) == len(sets) else f"The {len(shown)} netting sets with the largest CVA"
    for *numbers, name in zip(*aligned, ["Netting set", *names], strict=True):
        yield f"{''.join(numbers)}  {name}"
