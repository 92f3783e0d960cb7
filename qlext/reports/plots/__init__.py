"""`plot`, which loads matplotlib on first use."""

import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qlext import checks
from qlext.files.output import check_file, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Any, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw the result of an engine, a fit or a study, and return the figure. A dict of results is drawn together.

    With `path` it is saved as png, svg or pdf; a file that is there already is replaced only if qlext drew it.
    Without, it belongs to pyplot if you have imported that, so that `plt.show()` shows it.
    """
    if path is None:
        return _figure(result, sys.modules.get("matplotlib.pyplot"))
    kind, content = check_chart(path), io.BytesIO()
    figure = _figure(result, None)
    figure.savefig(content, format=kind, dpi=110)
    write_file(path, content.getvalue())
    return figure


def check_chart(path: str | os.PathLike[str]) -> str:
    """Refuse a path that `plot` could not write, and return its format."""
    kind = checks.one_of(f"the suffix of {path}", Path(path).suffix[1:].lower(), ("png", "svg", "pdf"))
    check_file(path)
    return kind


def row_labels(index: pd.Index) -> list[str]:
    return [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]


def _figure(result: Any, pyplot: Any) -> "Figure":
    import matplotlib

    from qlext.reports.plots import exposure, fits, fx_risk, hedging  # noqa: F401  (they register what they draw)
    from qlext.reports.plots.chart import STYLE, Chart, find_fonts
    from qlext.reports.plots.registry import draw

    with matplotlib.rc_context(STYLE):
        options: dict[str, Any] = {"figsize": (9, 4.5), "layout": "constrained"}
        figure = pyplot.figure(FigureClass=Chart, **options) if pyplot else Chart(**options)
        draw(result, figure)
        find_fonts(figure)
    return figure
