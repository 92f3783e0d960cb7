"""`plot`, which loads matplotlib on first use."""

import io
import os
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from qlext import checks
from qlext.files.output import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Names come from users' files: "$\frac$" is text, not mathematics.
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.grid": True,
    "grid.alpha": 0.3,
    "legend.fontsize": "small",
}


@dataclass(frozen=True, eq=False)
class CreditCurve:
    """The survival probabilities of a profile, to be drawn."""

    profile: pd.DataFrame


def plot(result: Any, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw the result of an engine, a fit or a study, and return the figure. A dict of results is drawn together.

    With `path` it is saved as png, svg or pdf. Without, it belongs to pyplot if you have imported that, so that
    `plt.show()` shows it.
    """
    figure = _figure(result, sys.modules.get("matplotlib.pyplot") if path is None else None)
    if path is not None:
        write_file(
            path,
            _rendered(
                figure, checks.one_of(f"the suffix of {path}", Path(path).suffix[1:].lower(), ("png", "svg", "pdf"))
            ),
        )
    return figure


def row_labels(index: pd.Index) -> list[str]:
    return [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in index]


def image(result: Any, kind: str) -> bytes:
    return _rendered(_figure(result, None), kind)


def _figure(result: Any, pyplot: Any) -> "Figure":
    import matplotlib
    from matplotlib.figure import Figure

    from qlext.reports.plots import exposure, fits, fx_risk, hedging  # noqa: F401  (they register what they draw)
    from qlext.reports.plots.registry import draw

    with matplotlib.rc_context(_STYLE):
        figure = (pyplot.figure if pyplot else Figure)(figsize=(9, 4.5), layout="constrained")
        draw(result, figure)
    return figure


def _rendered(figure: "Figure", kind: str) -> bytes:
    import matplotlib

    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=kind, dpi=110)
    return content.getvalue()
