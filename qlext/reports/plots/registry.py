"""The drawing function for each kind of result."""

import functools
from collections.abc import Hashable, Mapping

from matplotlib.figure import Figure, FigureBase

from qlext.calibration.ou import OuCalibration
from qlext.errors import InputError
from qlext.processes.fx_models import FxModel
from qlext.reports.plots.cones import draw_cones, has_cones
from qlext.reports.plots.layout import short


@functools.singledispatch
def draw(result: object, figure: FigureBase) -> None:
    raise InputError(
        f"there is no plot for a {type(result).__name__}; give a result of an engine, a fit or a study, or an FX "
        "risk model"
    )


@functools.singledispatch
def draw_together(first: object, results: Mapping[Hashable, object], figure: FigureBase) -> None:
    """Results of one kind. Unless the kind has a way to share axes, each gets a panel."""
    if isinstance(figure, Figure):
        figure.set_figheight(3.8 * len(results))
    panels = figure.subfigures(len(results), squeeze=False)[:, 0]
    for (name, result), panel in zip(results.items(), panels, strict=True):
        draw(result, panel)
        panel.suptitle(short(name))


@draw.register(Mapping)
def _mapping(results: Mapping[Hashable, object], figure: FigureBase) -> None:
    if has_cones(results):
        draw_cones(results, figure)
        return
    kinds = {type(result) for result in results.values()}
    if len(kinds) != 1:
        raise InputError(f"the dict holds {len(kinds)} kinds of result; give one or more of the same kind")
    draw_together(next(iter(results.values())), results, figure)


@draw.register
def _cone(result: FxModel | OuCalibration, figure: FigureBase) -> None:
    draw_cones({result.method if isinstance(result, OuCalibration) else type(result).__name__: result}, figure)
