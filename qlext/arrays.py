"""Names for the array types in annotations."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Records = NDArray[np.void]  # rows with named fields, which kernels can read
Numbers = float | Array
