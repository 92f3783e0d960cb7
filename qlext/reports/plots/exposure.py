"""Charts of exposure and CVA."""

import itertools
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import FigureBase
from matplotlib.ticker import StrMethodFormatter

from qlext.analysis.cva_var import CvaDistribution
from qlext.engines.xva.analytic import AnalyticCvaResult
from qlext.engines.xva.result import CvaResult
from qlext.errors import InputError
from qlext.reports.plots import row_labels
from qlext.reports.plots.layout import legend, line_style, short
from qlext.reports.plots.registry import draw, draw_together

_MAX_BARS = 30
_MAX_NAMED_LINES = 12
_MAX_LINES_INSIDE = 5  # a longer legend would cover the lines, so it stands beside them


def _amounts(axis: Axis, label: str) -> None:
    axis.set_label_text(label)
    if np.abs(axis.get_view_interval()).max() >= 100:
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _pfe_columns(profile: pd.DataFrame) -> dict[str, str]:
    return {name: f"PFE {name[4:]}%" for name in profile if name.startswith("pfe_") and not name.endswith("_error")}


@draw.register
def _profile(result: CvaResult | AnalyticCvaResult, figure: FigureBase) -> None:
    axes, profile = figure.subplots(), result.profile
    styles = itertools.cycle(itertools.product(("tab:gray", "black", "tab:olive"), ("--", ":", "-.")))
    for (name, label), (colour, dash) in zip(_pfe_columns(profile).items(), styles, strict=False):
        axes.plot(profile[name], dash, color=colour, label=label)
    for name, sign, colour in (("epe", 1, "tab:blue"), ("ene", -1, "tab:red")):
        axes.plot(sign * profile[f"discounted_{name}"], color=colour, label=f"Discounted {name.upper()}")
        axes.fill_between(profile.index, sign * profile[f"discounted_{name}"], color=colour, alpha=0.12)
    error = f" \u00b1 {result.cva_error:,.2f}" if isinstance(result, CvaResult) else ""
    axes.set_title(f"Exposure: CVA {result.cva:,.2f}{error} {result.currency}")
    _amounts(axes.yaxis, result.currency)
    legend(axes)


@draw_together.register
def _profiles(first: CvaResult, results: Mapping[Hashable, CvaResult], figure: FigureBase) -> None:
    """The netting sets with the largest CVA are named, and the rest drawn faintly behind them."""
    mean, peak = figure.subplots(1, 2)
    names = list(results)
    if len(names) > _MAX_NAMED_LINES:
        names.sort(key=lambda name: -results[name].cva)
    for number, name in enumerate(names):
        profile, style = results[name].profile, line_style(number) | {"label": str(name)}
        if number >= _MAX_NAMED_LINES:
            style = {"color": "0.8", "linewidth": 0.6, "zorder": 1}
        if number == _MAX_NAMED_LINES:
            style["label"] = f"{len(names) - number:,} more with less CVA"
        mean.plot(profile["time"], profile["discounted_epe"], **style)
        peak.plot(profile["time"], profile[next(iter(_pfe_columns(profile)))], **style)
    for axes, title in ((mean, "Discounted EPE"), (peak, next(iter(_pfe_columns(first.profile).values())))):
        axes.set(title=title, xlabel="years")
        _amounts(axes.yaxis, first.currency)
    if len(names) <= _MAX_LINES_INSIDE:
        legend(mean)
    else:
        legend(peak, loc="upper left", bbox_to_anchor=(1.02, 1), fontsize="x-small")


@draw.register
def _bars(table: pd.DataFrame, figure: FigureBase) -> None:
    """The tables of `cva_by_trade` and `cva_sensitivities`: their largest rows."""
    columns = [name for name in ("allocated", "standalone", "change") if name in table]
    if not columns:
        raise InputError("there is no plot for this DataFrame; give that of cva_by_trade or cva_sensitivities")
    rows, axes = table.iloc[np.argsort(table[columns[0]].abs().to_numpy())[-_MAX_BARS:]], figure.subplots()
    for number, name in enumerate(columns):
        axes.barh(
            np.arange(len(rows)) - 0.8 * (number + 0.5) / len(columns) + 0.4, rows[name], 0.8 / len(columns), label=name
        )
    axes.set_yticks(range(len(rows)), [short(label) for label in row_labels(rows.index)])
    _amounts(axes.xaxis, "CVA")
    axes.legend()


@draw.register
def _distribution(result: CvaDistribution, figure: FigureBase) -> None:
    axes = figure.subplots()
    axes.hist(result.values, 80, weights=result.weights)
    axes.axvline(result.mean, color="black", label="mean")
    axes.axvline(result.mean + result.var, color="tab:red", label=f"{result.quantile:.1%} quantile")
    axes.set(title=f"CVA in {result.horizon:.3g} years: VaR {result.var:,.2f}", ylabel="probability")
    legend(axes)
