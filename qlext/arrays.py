"""Names for the array types in annotations."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import numpy.typing

    Array: TypeAlias = NDArray[np.float64]
    ArrayLike: TypeAlias = numpy.typing.ArrayLike
else:  # `help()` would spell out NumPy's over several lines
    Array = np.ndarray
    ArrayLike = float | Sequence[float] | np.ndarray

IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Records = NDArray[np.void]  # rows with named fields, which kernels can read
Numbers: TypeAlias = float | Array
