"""Any trade on one currency's rates, under a one-factor Gaussian rate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qlext.engines.lattice.coupons import structured_value
from qlext.engines.lattice.exercises import exercises_of
from qlext.engines.lattice.states import Slice
from qlext.errors import InputError
from qlext.instruments.positions import Payments, Position, StructuredCoupons, SwapOption, Terminated
from qlext.instruments.priced import PricingResult
from qlext.instruments.reading.reader import OneCurrencyReader
from qlext.market.handles import CurveLike, DailyCurve, as_curve
from qlext.processes.rates import GaussianRate, checked_rate


class GaussianRateEngine:
    """Swaptions of any exercise and settlement, callable swaps, caps, digitals, and swaps with any supported coupons.

    It gives the value that `CvaEngine` starts from, in the trade's currency, by backward induction on the rate's
    state. Coupons project on their own index's curve, at a fixed ratio to the discount curve.

    Parameters
    ----------
    rate
        A `HullWhiteRate` or a `BurrinRate`.
    discount_curve
        A curve or its handle, or a flat continuous rate as a decimal.
    """

    def __init__(self, rate: GaussianRate, discount_curve: CurveLike) -> None:
        self.rate = checked_rate("rate", rate)
        self.discount_curve = as_curve("discount_curve", discount_curve)

    def observables(self) -> list[Any]:
        return [self.discount_curve]

    def calculate(self, instrument: object) -> PricingResult:
        """The value of an instrument, a `Trade` or a list of them, all in one currency."""
        curve = DailyCurve("discount_curve", self.discount_curve)
        value = _value(OneCurrencyReader(curve).read(instrument), Slice.on(0, self.rate, curve))
        if not np.isfinite(value):
            raise InputError("its value is not a finite number; check its notional and strike")
        return PricingResult(value)


def _value(positions: Sequence[Position], today: Slice) -> float:
    total = structured_value([part for part in positions if isinstance(part, StructuredCoupons)], today)[0]
    for position in positions:
        if isinstance(position, Payments):
            total += today.forward_values(position).sum()
        elif isinstance(position, SwapOption):
            first = exercises_of(position, today)[0]
            total += position.quantity * first.slice.rolled_to(first.values, today)[0]
        elif isinstance(position, Terminated):
            total += _value(position.parts, today)
        elif not isinstance(position, StructuredCoupons):
            raise InputError("a trade of your own type is valued on paths; use CvaEngine")
    return float(total)
