"""A job's result as CSV tables, JSON and one self-contained page."""

import base64
import hashlib
import json
import os
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlext.errors import InputError
from qlext.files.output import write_files
from qlext.jobs.run import JobResult
from qlext.reports.plots import CreditCurve, image, row_labels

_FIGURES = {
    "npv": "Value without adjustments",
    "cva": "CVA",
    "dva": "DVA",
    "bilateral_cva": "Bilateral CVA (first to default)",
    "fca": "Funding cost",
    "fba": "Funding benefit",
    "effective_epe": "Effective EPE",
    "peak_pfe": "Peak PFE",
}
_SET_TABLES = {
    "cva_by_trade": "CVA by trade",
    "incremental": "New trades",
    "sensitivities": "Sensitivities",
    "cva_var": "CVA VaR",
}
_OPTIONAL_FILES = [f"{name}.csv" for name in (*_SET_TABLES, "martingale", "fits")]
_MAX_ROWS, _MAX_CHARTED_SETS = 200, 25
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 62em; margin: 2em auto; padding: 0 1em }
h1, h2, h3, li, .text { overflow-wrap: anywhere } h2 { border-bottom: 1px solid #ccd3dc; margin-top: 1.8em }
.scroll { overflow-x: auto } table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: right; border-bottom: 1px solid #e6eaef } th { background: #f2f5f8 }
.text { text-align: left } img { max-width: 100% } pre { background: #f2f5f8; padding: 1em; overflow-x: auto }
.warnings { background: #fff6dd; padding: .6em 2em } summary { cursor: pointer; margin: .4em 0 }
"""


def write_report(result: JobResult, folder: str | os.PathLike[str]) -> None:
    """Write report.html, result.json, the tables as CSV and the model as JSON: all of them, or none.

    Other files in `folder` are left alone.
    """
    tables = result.tables | {
        "summary": pd.DataFrame({name: r.figures() for name, r in result.results.items()}).T.rename_axis("netting_set"),
        "exposure": pd.concat({name: r.profile for name, r in result.results.items()}, names=["netting_set"]),
    }
    if result.fits:
        tables["fits"] = pd.concat({name: _by_label(table) for name, table in result.fits.items()}, names=["fit"])
    files: dict[str, str | bytes] = {f"{name}.csv": spreadsheet_text(table) for name, table in tables.items()}
    files |= {"result.json": json.dumps(result.summary(), indent=1) + "\n", "report.html": _page(result)}
    if result.model_text is not None:
        files["calibrated_model.json"] = result.model_text
    stale = [name for name in _OPTIONAL_FILES if name not in files]
    inputs = {(Path(name).name, digest) for name, digest in result.run["inputs"].items()}
    for path in (Path(folder, name) for name in (*files, *stale) if name != "calibrated_model.json"):
        if path.is_file() and (path.name, hashlib.sha256(path.read_bytes()).hexdigest()) in inputs:
            raise InputError(f"the report would replace the job's own input {path}; give another folder")
    write_files(folder, files, stale)


def spreadsheet_text(table: pd.DataFrame) -> bytes:
    """CSV in which text that a spreadsheet would run as a formula has an apostrophe in front."""

    def guarded(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

    return table.reset_index().map(guarded).to_csv(index=False).encode("utf-8-sig")  # the mark tells Excel the encoding


def _by_label(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.Index(row_labels(table.index), name="quote"))


def _page(result: JobResult) -> str:
    run, several = result.run, len(result.results) > 1
    parts = [
        f"<h1>{escape(result.title)}</h1><p>As of {run['valuation_date']}, in {run['currency']}. {run['model']}, "
        f"{run['paths']:,} paths, seed {run['seed']}. Errors are Monte Carlo standard errors.</p>"
    ]
    if result.warnings:
        parts.append(f"<ul class=warnings>{''.join(f'<li>{escape(text)}</li>' for text in result.warnings)}</ul>")
    if several:
        columns = ["npv", "cva", "cva_error", "dva", "dva_error"]
        rows = pd.DataFrame({name: r.figures() for name, r in result.results.items()} | {"": result.summary()}).T[
            columns
        ]
        parts += [
            "<h2>All netting sets</h2>",
            _table(rows.astype(float).rename(index={"": "Total"}).rename_axis("netting_set")),
        ]
    for name in sorted(result.results, key=lambda name: -result.results[name].cva)[:_MAX_CHARTED_SETS]:
        parts += _netting_set(name, result)
    if len(result.results) > _MAX_CHARTED_SETS:
        parts.append(f"<p>Only the {_MAX_CHARTED_SETS} largest netting sets are shown; the CSV files have all.</p>")
    parts.append("<h2>Calibration</h2>" + ("" if result.fits else "<p>The model's parameters were given.</p>"))
    for name, table in result.fits.items():
        fitted = table.get("fitted", pd.Series(True, table.index))
        label = f"{escape(name)}: {fitted.sum()} of {len(table)} fitted, largest error {table['error'].abs().max():.1e}"
        parts.append(
            f"<details{'' if fitted.all() else ' open'}><summary>{label}</summary>{_table(_by_label(table))}</details>"
        )
    if "martingale" in result.tables:
        check = result.tables["martingale"]
        worst = ((check["ratio"] - 1).abs() / np.maximum(check["error"], 1e-9)).max()
        remark = " A risk model's exchange rates do not pass it, by design." if run["model"] == "FxRiskProcess" else ""
        parts.append(
            "<h2>Martingale check</h2><p>Each currency's longest zero bond, simulated and deflated, over its price "
            f"today. The largest distance from 1 is {worst:.1f} standard errors.{remark}</p>{_table(check)}"
        )
    files = pd.DataFrame({"SHA-256": run["inputs"]}).rename_axis("input file")
    versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
    parts.append(
        f"<h2>To repeat this run</h2><p>Run this job with <code>--paths {run['paths']} --seed {run['seed']}</code> "
        f"on {escape(versions)}.</p>{_table(files)}<pre>{escape(result.job_text)}</pre>"
    )
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{escape(result.title)}</title>"
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n'
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _netting_set(name: str, job: JobResult) -> list[str]:
    result = job.results[name]
    figures = result.figures()
    rows = {label: (figures[key], figures.get(f"{key}_error", np.nan)) for key, label in _FIGURES.items()}
    headline = pd.DataFrame(rows, [result.currency, "error"]).T.rename_axis("figure")
    parts = [f"<h2>Netting set {escape(name)}</h2>", _table(headline), _chart(result, "Exposure profile")]
    for key, title in _SET_TABLES.items():
        if key in job.tables and name in job.tables[key].index:
            table = job.tables[key].loc[name]
            if key == "cva_by_trade":
                table = table.sort_values("allocated", ascending=False)
            parts += [f"<h3>{title}</h3>", _table(table)]
            if key == "cva_by_trade" and len(table) > 1:
                parts.append(_chart(table, title))
    return [*parts, "<h3>Credit curve</h3>", _chart(CreditCurve(result.profile), "Default probability and hazard rate")]


def _chart(result: Any, description: str) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(image(result, "png")).decode()}">'


def _table(table: pd.DataFrame) -> str:
    shown = table.head(_MAX_ROWS).reset_index()
    sizes = shown.select_dtypes(float).abs().replace(np.inf, np.nan).max()
    is_error = np.array([str(name).endswith("error") for name in sizes.index], dtype=bool)
    sizes = sizes.mask(is_error).ffill().fillna(0.0)  # an error gets the decimals of the figure before it
    columns = {str(name).replace("_", " "): _cells(column, sizes.get(name)) for name, column in shown.items()}
    styles = ["" if pd.api.types.is_numeric_dtype(column) else " class=text" for _, column in shown.items()]

    def line(tag: str, cells: Any) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for style, cell in zip(styles, cells, strict=True))
            + "</tr>"
        )

    lines = [line("th", columns), *(line("td", row) for row in zip(*columns.values(), strict=True))]
    rest = (
        f"<p>The first {_MAX_ROWS} of {len(table):,} rows; the CSV file has all.</p>" if len(table) > _MAX_ROWS else ""
    )
    return f"<div class=scroll><table>{''.join(lines)}</table></div>{rest}"


def _cells(column: pd.Series, largest: float | None) -> list[str]:
    """Numbers get one count of decimals, by the `largest`."""
    if largest is None:
        return [{True: "yes", False: "no"}[cell] if isinstance(cell, bool) else str(cell) for cell in column.tolist()]
    decimals = 0 if largest >= 1e6 else 2 if largest >= 2 else 5
    return ["" if np.isnan(value) else f"{value:z,.{decimals}f}" for value in column]
