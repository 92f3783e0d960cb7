"""Charts of market against model, and of option surfaces."""

import numpy as np
from matplotlib.figure import FigureBase

from qlext.calibration.result import Calibration
from qlext.engines.mixed_monte_carlo import OptionSurface
from qlext.reports.plots import row_labels
from qlext.reports.plots.layout import legend, line_style
from qlext.reports.plots.registry import draw

_MAX_LABELS = 40


@draw.register(Calibration)
def _fit(fit: Calibration[object], figure: FigureBase) -> None:
    table, (values, errors) = fit.table, figure.subplots(2, sharex=True, height_ratios=(3, 1))
    if "maturity" in table and table["maturity"].nunique() < len(table):
        for number, (maturity, smile) in enumerate(table.sort_values("strike").groupby("maturity")):
            values.plot(smile["strike"], smile["market"], "o", color=f"C{number}", markersize=4)
            values.plot(smile["strike"], smile["model"], label=f"{maturity:.2f} years", **line_style(number))
            errors.plot(smile["strike"], smile["error"], ".", color=f"C{number}")
        errors.set_xlabel("strike (dots: market, lines: model)")
    else:
        places = np.arange(len(table))
        values.plot(places, table["market"], "o", markersize=4, label="market")
        values.plot(places, table["model"], label="model")
        errors.bar(places, table["error"].replace(np.inf, np.nan))
        shown = places[:: len(table) // _MAX_LABELS + 1]
        errors.set_xticks(shown, row_labels(table.index[shown]), rotation=90)
    errors.set_ylabel("error")
    legend(values)


@draw.register
def _surface(surface: OptionSurface, figure: FigureBase) -> None:
    axes = figure.subplots()
    for number, (maturity, smile) in enumerate(surface.volatilities.iterrows()):
        axes.plot(smile[smile > 0], label=f"{maturity:.2f} years", **line_style(number))
    axes.set(xlabel="strike", ylabel="implied volatility")
    legend(axes)
