"""Black's formula on arrays. Prices are undiscounted; `sign` is +1 for a call and -1 for a put."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from qlext.numerics.checks import Array


def black_price(forward: ArrayLike, strike: ArrayLike, std_dev: ArrayLike, sign: ArrayLike = 1.0) -> Array:
    """The intrinsic value where the deviation is zero, or the forward or the strike is not positive."""
    forward, strike, std_dev, sign = (np.asarray(value, dtype=float) for value in (forward, strike, std_dev, sign))
    regular = (std_dev > 0) & (forward > 0) & (strike > 0)
    with np.errstate(all="ignore"):
        d1 = np.log(forward / strike) / std_dev + std_dev / 2
        price = sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - std_dev)))
    return np.maximum(np.where(regular, price, sign * (forward - strike)), 0.0)
