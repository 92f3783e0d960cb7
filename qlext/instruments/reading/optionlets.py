"""Caplets and FX options as options on the sum of two terms."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import QuantLib as ql

from qlext import checks
from qlext.instruments.positions import Optionlets, Payments, Position
from qlext.instruments.reading.coupons import CouponReader


def cap_parts(cap: Any, reader: CouponReader, currency: tuple[int, str | None], quantity: float) -> Iterator[Position]:
    """Caplets already fixed as payments, and the others as optionlets. A collar is long the cap and short the floor."""
    sides = {
        ql.CapFloor.Cap: [(cap.capRates(), 1.0, quantity)],
        ql.CapFloor.Floor: [(cap.floorRates(), -1.0, quantity)],
        ql.CapFloor.Collar: [(cap.capRates(), 1.0, quantity), (cap.floorRates(), -1.0, -quantity)],
    }
    for strikes, sign, held in sides[cap.type()]:
        growths, payments = [], []
        for flow, strike in zip(cap.floatingLeg(), strikes, strict=False):
            coupon, strike = ql.as_coupon(flow), checks.finite("the strike", strike)
            # A negative nominal is a short caplet, not a floorlet.
            direction = np.copysign(1.0, coupon.nominal())
            reader.add_leg([flow], currency, sign * direction)
            if not len(terms := reader.take()):
                continue
            terms.weight[-1] -= sign * abs(coupon.nominal()) * coupon.accrualPeriod() * strike
            if len(terms) == 1:
                yield terms.scaled(held * direction * (terms.weight[0] > 0))
            else:
                growths.append((terms[:1], direction))
                payments.append(terms[1:])
        if growths:
            growth = Payments.join(terms for terms, _ in growths)
            expiry = np.where(growth.overnight, growth.end, growth.fixing)
            yield from optionlets(growth, Payments.join(payments), expiry, held * np.array([d for _, d in growths]))


def optionlets(first: Payments, second: Payments, expiry: Any, quantity: Any) -> Iterator[Position]:
    """quantity x max(first + second, 0). Where the two have the same sign there is no option."""
    quantity = np.broadcast_to(quantity, len(first)).astype(float)
    if (sure := (first.weight >= 0) & (second.weight >= 0)).any():
        yield Payments.join([first[sure].scaled(quantity[sure]), second[sure].scaled(quantity[sure])])
    for receive, pay in ((first, second), (second, first)):
        if (rows := (receive.weight > 0) & (pay.weight < 0)).any():
            yield Optionlets(receive, pay, expiry.astype(np.int64), quantity)[rows]
