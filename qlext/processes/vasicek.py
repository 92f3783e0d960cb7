"""Vasicek's short rate: Hull-White on the curve that its own parameters imply."""

from dataclasses import dataclass

import numpy as np
import QuantLib as ql

from qlext import checks
from qlext.arrays import Array, Numbers
from qlext.errors import InputError
from qlext.market.handles import as_curve, tabulated_curve
from qlext.numerics.piecewise import decay_integral
from qlext.processes.gaussian_factors import GaussianFactors
from qlext.processes.protocol import LOG_ACCOUNT
from qlext.processes.rates import HullWhiteRate


@dataclass(frozen=True)
class VasicekProcess:
    """dr = speed (level - r) dt + volatility dW, in decimals.

    To discount with it in `HullWhiteFxProcess`, give the market its `discount_curve()` and the process its `rate`.
    """

    x0: float
    speed: float
    level: float
    volatility: float

    def __post_init__(self) -> None:
        for name in ("x0", "level"):
            checks.between(f"{name} (a decimal)", getattr(self, name), -2, 2)
        checks.between("speed", self.speed, 0, 100)
        checks.between("volatility (a decimal)", self.volatility, 0, 2)

    @property
    def rate(self) -> HullWhiteRate:
        return HullWhiteRate(self.speed, self.volatility)

    def discountBond(self, now: float, maturity: Numbers, x: Numbers) -> Array:
        return np.exp(self._log_bond(np.subtract(maturity, now), x))

    def discount(self, time: Numbers) -> Array:
        return self.discountBond(0.0, time, self.x0)

    def discount_curve(self) -> ql.YieldTermStructureHandle:
        """A QuantLib curve dated today with the model's discount factors."""
        return as_curve("curve", tabulated_curve(lambda times: self._log_bond(times, self.x0)))

    def to_quantlib(self) -> ql.Vasicek:
        if not self.speed or not self.volatility:
            raise InputError(f"ql.Vasicek needs a positive speed and volatility, which {self} lacks")
        return ql.Vasicek(self.x0, self.speed, self.level, self.volatility)

    @classmethod
    def from_quantlib(cls, model: ql.Vasicek) -> "VasicekProcess":
        if type(model) is not ql.Vasicek or model.params()[3]:
            raise InputError(f"model is {model!r}; give a ql.Vasicek without a market price of risk")
        speed, level, volatility, _ = model.params()
        # The model does not give its initial rate, but its bond is linear in it, in logarithms.
        x0 = np.log(model.discountBond(0.0, 1.0, 0.0) / model.discount(1.0)) / decay_integral(speed, 1.0)
        return cls(float(x0), speed, level, volatility)

    def _log_bond(self, tenor: Array, x: Numbers) -> Array:
        if not np.all((tenor >= 0) & (tenor < 180)):
            raise InputError(f"the time to maturity is {tenor}; give years from 0 to 180")
        # The textbook variance of the rate's integral cancels badly at small speeds; quadrature does not.
        covariance = GaussianFactors.of_rate(self.rate).covariance(np.ravel(tenor).astype(float))
        variance, loading = (
            covariance[:, LOG_ACCOUNT, LOG_ACCOUNT].reshape(np.shape(tenor)),
            decay_integral(self.speed, tenor),
        )
        return variance / 2 - self.level * (tenor - loading) - loading * x
