"""`plot`, which loads matplotlib on first use."""

import importlib
import io
import os
import pkgutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlext.io.output import write_file
from qlext.numerics import checks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Any, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw a result and return the figure. With `path`, save it in the format of the suffix.

    Without `path`, the figure belongs to pyplot if you have imported that, so `plt.show()` shows it.
    """
    import matplotlib
    from matplotlib.figure import Figure

    from qlext.io.plots.registry import draw

    for module in pkgutil.iter_modules(__path__):  # each registers the results that it draws
        importlib.import_module(f"{__name__}.{module.name}")
    # Names come from users' files: "$\frac$" is text, not mathematics.
    with matplotlib.rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3}):
        pyplot = sys.modules.get("matplotlib.pyplot") if path is None else None
        figure = (pyplot.figure if pyplot else Figure)(figsize=(9, 5), layout="constrained")
        draw(result, figure)
        if path is not None:
            kind = Path(path).suffix[1:].lower()
            checks.one_of(f"the suffix of {path}", kind, ("png", "svg", "pdf", "jpg"))
            image = io.BytesIO()
            figure.savefig(image, format=kind, dpi=110)
            write_file(path, image.getvalue())
    return figure
