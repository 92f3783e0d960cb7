"""The drawing function for each kind of result."""

import functools
from typing import Any

from matplotlib.figure import Figure

from qlext.numerics.checks import InputError


@functools.singledispatch
def draw(result: Any, figure: Figure) -> None:
    raise InputError(f"there is no plot for a {type(result).__name__}; give a result of an engine, a fit or a study")
