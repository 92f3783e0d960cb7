"""The drawing function for each kind of result."""

import functools
import math
from typing import Any

from matplotlib.figure import Figure

from qlext.errors import InputError

_DASHES = ("-", "--", "-.", ":")
_LABEL_LENGTH = 44


@functools.singledispatch
def draw(result: Any, figure: Figure) -> None:
    raise InputError(f"there is no plot for a {type(result).__name__}; give a result of an engine, a fit or a study")


@functools.singledispatch
def draw_together(first: Any, results: dict[Any, Any], figure: Figure) -> None:
    """Results of one kind. Unless the kind has a way to share axes, each gets a panel."""
    figure.set_figheight(3.8 * len(results))
    for (name, result), panel in zip(
        results.items(), figure.subfigures(len(results), squeeze=False)[:, 0], strict=True
    ):
        draw(result, panel)
        panel.suptitle(short(name))


@draw.register
def _dict(results: dict, figure: Figure) -> None:
    kinds = {type(result) for result in results.values()}
    if len(kinds) != 1:
        raise InputError(f"the dict holds {len(kinds)} kinds of result; give one or more of the same kind")
    draw_together(next(iter(results.values())), results, figure)


def panels(figure: Figure, count: int, columns: int = 3, **sharing: Any) -> list[Any]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    if rows > 1 and isinstance(figure, Figure):
        figure.set_figheight(2.4 * rows)
    axes = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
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


def legend(axes: Any, **placement: Any) -> None:
    """Matplotlib leaves out labels that start with an underscore unless they are handed to it."""
    lines = [line for line in axes.get_lines() if not line.get_label().startswith("_child")]
    axes.legend(lines, [f" {short(line.get_label())}" for line in lines], **placement)
