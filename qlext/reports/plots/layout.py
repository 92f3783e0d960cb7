"""Panels, line styles and legends that all charts share."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

_DASHES = ("-", "--", "-.", ":")
_LABEL_LENGTH = 44


def panels(figure: FigureBase, count: int, columns: int = 3, sharex: bool = False) -> list[Axes]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    if rows > 1 and isinstance(figure, Figure):
        figure.set_figheight(2.4 * rows)
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex).ravel()
    for unused in axes[count:]:
        unused.remove()
    return list(axes[:count])


def line_style(number: int) -> dict[str, Any]:
    """Matplotlib has ten colours, so each further ten lines get another dash."""
    return {"color": f"C{number}", "linestyle": _DASHES[number // 10 % len(_DASHES)]}


def short(name: object) -> str:
    """A long name without its middle, since names that start alike often differ at the end."""
    text, half = " ".join(str(name).split()), _LABEL_LENGTH // 2
    return text if len(text) <= _LABEL_LENGTH else f"{text[:half]}\u2026{text[-half:]}"


def legend(axes: Axes, **placement: Any) -> None:
    """Matplotlib leaves out labels that start with an underscore unless they are handed to it."""
    lines = [line for line in axes.get_lines() if not str(line.get_label()).startswith("_child")]
    axes.legend(lines, [f" {short(line.get_label())}" for line in lines], **placement)
