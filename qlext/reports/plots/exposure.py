"""Charts of exposure and credit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from qlext.analysis.cva_var import CvaDistribution
from qlext.engines.xva.analytic import AnalyticCvaResult
from qlext.engines.xva.result import CvaResult
from qlext.errors import InputError
from qlext.reports.plots import CreditCurve, row_labels
from qlext.reports.plots.registry import draw, draw_together, legend

_MAX_BARS = 30


def _amounts(axis: Any, label: str) -> None:
    axis.set_label_text(label)
    if np.abs(axis.get_view_interval()).max() >= 100:
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _pfe_columns(profile: pd.DataFrame) -> dict[str, str]:
    return {name: f"PFE {name[4:]}%" for name in profile if name.startswith("pfe_") and not name.endswith("_error")}


@draw.register
def _profile(result: CvaResult | AnalyticCvaResult, figure: Figure) -> None:
    axes, profile = figure.subplots(), result.profile
    for name, label in _pfe_columns(profile).items():
        axes.plot(profile[name], "--", color="tab:gray", label=label)
    for name, sign, colour in (("epe", 1, "tab:blue"), ("ene", -1, "tab:red")):
        axes.plot(sign * profile[f"discounted_{name}"], color=colour, label=f"Discounted {name.upper()}")
        axes.fill_between(profile.index, sign * profile[f"discounted_{name}"], color=colour, alpha=0.12)
    error = f" \u00b1 {result.cva_error:,.2f}" if isinstance(result, CvaResult) else ""
    axes.set_title(f"Exposure: CVA {result.cva:,.2f}{error} {result.currency}")
    _amounts(axes.yaxis, result.currency)
    legend(axes)


@draw_together.register
def _profiles(first: CvaResult, results: dict[Any, CvaResult], figure: Figure) -> None:
    mean, peak = figure.subplots(1, 2)
    for name, result in results.items():
        mean.plot(result.profile["time"], result.profile["discounted_epe"], label=str(name))
        peak.plot(result.profile["time"], result.profile[next(iter(_pfe_columns(result.profile)))])
    for axes, title in ((mean, "Discounted EPE"), (peak, next(iter(_pfe_columns(first.profile).values())))):
        axes.set(title=title, xlabel="years")
        _amounts(axes.yaxis, first.currency)
    if len(results) <= 12:
        legend(mean)


@draw.register
def _credit(curve: CreditCurve, figure: Figure) -> None:
    (defaults, hazards), times, survival = figure.subplots(1, 2), curve.profile["time"], curve.profile["survival"]
    figure.set_figheight(3)
    defaults.plot(times, 1 - survival)
    hazards.stairs(-np.diff(np.log(np.maximum(survival, 1e-300))) / np.diff(times), times, baseline=None, linewidth=1.5)
    for axes, title in ((defaults, "Probability of default"), (hazards, "Hazard rate")):
        axes.set(title=title, xlabel="years")
        axes.set_ylim(0, max(1.05 * axes.get_ylim()[1], 1e-6))
        axes.yaxis.set_major_formatter(PercentFormatter(1))


@draw.register
def _bars(table: pd.DataFrame, figure: Figure) -> None:
    """The tables of `cva_by_trade` and `cva_sensitivities`: their largest rows."""
    columns = [name for name in ("allocated", "standalone", "change") if name in table]
    if not columns:
        raise InputError("there is no plot for this DataFrame; give that of cva_by_trade or cva_sensitivities")
    rows, axes = table.iloc[np.argsort(table[columns[0]].abs().to_numpy())[-_MAX_BARS:]], figure.subplots()
    for number, name in enumerate(columns):
        axes.barh(
            np.arange(len(rows)) - 0.8 * (number + 0.5) / len(columns) + 0.4, rows[name], 0.8 / len(columns), label=name
        )
    axes.set_yticks(range(len(rows)), row_labels(rows.index))
    _amounts(axes.xaxis, "CVA")
    axes.legend()


@draw.register
def _distribution(result: CvaDistribution, figure: Figure) -> None:
    axes = figure.subplots()
    axes.hist(result.values, 80, weights=result.weights)
    axes.axvline(result.mean, color="black", label="mean")
    axes.axvline(result.mean + result.var, color="tab:red", label=f"{result.quantile:.1%} quantile")
    axes.set(title=f"CVA in {result.horizon:.3g} years: VaR {result.var:,.2f}", ylabel="probability")
    legend(axes)
