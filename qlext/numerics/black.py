"""Black's and Bachelier's formulas on arrays. Prices are undiscounted; `sign` is +1 for a call and -1 for a put."""

import numpy as np
from scipy.special import ndtr

from qlext.arrays import Array, Numbers


def black_price(forward: Numbers, strike: Numbers, std_dev: Numbers, sign: Numbers = 1.0) -> Array:
    """The intrinsic value where the deviation is zero, or the forward or the strike is not positive."""
    forward, strike, std_dev, sign = (np.asarray(value, dtype=float) for value in (forward, strike, std_dev, sign))
    regular = (std_dev > 0) & (forward > 0) & (strike > 0)
    with np.errstate(all="ignore"):
        d1 = np.log(forward / strike) / std_dev + std_dev / 2
        price = sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - std_dev)))
    return np.maximum(np.where(regular, price, sign * (forward - strike)), 0.0)


def black_vega(forward: Numbers, strike: Numbers, std_dev: Numbers) -> Array:
    """The derivative of the price by the standard deviation."""
    d1 = np.log(np.divide(forward, strike)) / std_dev + np.divide(std_dev, 2)
    return forward * np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)


def bachelier_time_value(forward: Numbers, strike: Numbers, std_dev: Numbers) -> Array:
    """That of a call or a put on a normal forward, whose deviation is positive."""
    distance = np.abs(np.subtract(forward, strike)) / std_dev
    return std_dev * (np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) - distance * ndtr(-distance))


def implied_std_dev(price: Numbers, forward: Numbers, strike: Numbers, sign: Numbers = 1.0) -> Array:
    """Zero for a price at or below its intrinsic value. Bisection, since it must not fail in the far wings."""
    time_value = price - black_price(forward, strike, 0.0, sign)
    out_of_the_money = np.where(np.greater(strike, forward), 1.0, -1.0)
    low, high = np.zeros(np.shape(time_value)), np.full(np.shape(time_value), 16.0)
    for _ in range(52):
        middle = (low + high) / 2
        too_low = black_price(forward, strike, middle, out_of_the_money) < time_value
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return low
