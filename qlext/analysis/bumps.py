"""Market moves that leave the simulated noise as it is.

Multiplying a currency's discount factors by m(T) multiplies the discounted value of each of its flows by a known
number on every path. A curve or spot bump is therefore a change to the weights of the few flows that it touches.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import QuantLib as ql

from qlext.arrays import Array, IntArray
from qlext.engines.xva.portfolio import of_kind
from qlext.errors import InputError
from qlext.instruments.positions import Optionlets, Payments, Position, SwapOption, UserTrade
from qlext.market.credit import Credit, par_spreads
from qlext.market.dates import model_time, today
from qlext.market.handles import DailyCurve
from qlext.numerics.bridge import DAYS_PER_YEAR


@dataclass(frozen=True)
class CurveShift:
    """Multiplies the value of one currency's zero bond for each day by exp(`log_factor`(time))."""

    currency: int
    log_factor: Callable[[Array], Array]

    def factors(self, terms: Payments) -> Array:
        def on(days: IntArray) -> Array:
            return self.log_factor(days / DAYS_PER_YEAR)

        own = terms.currency == self.currency
        logs = own * (on(terms.pay) + on(terms.begin) - on(terms.end))
        if (resets := terms.reset_currency >= 0).any():
            logs += resets * on(terms.reset_value) * (1.0 * (terms.reset_currency == self.currency) - own)
        return np.exp(logs)

    def option_change(self, parts: Sequence[Position]) -> list[Position]:
        """Parts whose value is that of the shifted options less that of the original ones."""
        changes: list[Position] = []
        for part in parts:
            if isinstance(part, Optionlets):
                receive, pay = self.factors(part.receive), self.factors(part.pay)
                if (rows := (receive != 1) | (pay != 1)).any():
                    shifted = replace(part, receive=part.receive.scaled(receive), pay=part.pay.scaled(pay))
                    changes += [shifted[rows], replace(part, quantity=-part.quantity)[rows]]
            elif isinstance(part, SwapOption):
                if ((factors := self.factors(part.underlying)) != 1).any():
                    shifted_option = replace(part, underlying=part.underlying.scaled(factors))
                    changes += [shifted_option, replace(part, quantity=-part.quantity)]
            elif isinstance(part, UserTrade):
                raise InputError(
                    f"trade {part.name!r} values itself, so it cannot be bumped; move the handles and rerun"
                )
        return changes


def payment_change(parts: Sequence[Position], up: CurveShift, down: CurveShift) -> list[Position]:
    """Half the difference between the payments under two opposite shifts, which serves for both with its sign."""
    moved = [terms.scaled((up.factors(terms) - down.factors(terms)) / 2) for terms in of_kind(parts, Payments)]
    return [terms[terms.weight != 0] for terms in moved]


def spot_shift(currency: int, size: float) -> CurveShift:
    return CurveShift(currency, lambda times: np.full(len(times), np.log1p(size)))


def pillar_shift(currency: int, pillars: Array, number: int, size: float) -> CurveShift:
    """Raises the continuous zero rate by `size` at one pillar, falling linearly to the next ones and flat outside."""
    heights = size * np.eye(len(pillars))[number]
    return CurveShift(currency, lambda times: -np.interp(times, pillars, heights) * times)


def spread_shifts(
    credit: Credit, tenors: Sequence[ql.Period], discount_curve: ql.YieldTermStructureHandle, size: float
) -> list[Callable[[Array], Array]]:
    """For each tenor, the change in log survival that raises its par CDS spread by `size` and leaves the others."""
    log_survival = DailyCurve("the counterparty's default curve", credit.default_curve).log
    ends = par_spreads(credit.default_curve, tenors, discount_curve, credit.recovery)[1]
    edges = np.array([0.0, *map(model_time, ends[:-1]), np.inf])

    def integral(hazards: Array) -> Callable[[Array], Array]:
        return lambda times: -np.diff(np.minimum(np.asarray(times)[..., None], edges)) @ hazards

    days = np.arange(ends[-1] - today() + 2)
    dates, times = [today() + day for day in days.tolist()], days / DAYS_PER_YEAR

    def spreads(hazards: Array) -> Array:
        survival = np.exp(log_survival(times) + integral(hazards)(times))
        curve = ql.SurvivalProbabilityCurve(dates, np.minimum.accumulate(survival).tolist(), ql.Actual365Fixed())
        curve.enableExtrapolation()
        return np.array(
            par_spreads(ql.DefaultProbabilityTermStructureHandle(curve), tenors, discount_curve, credit.recovery)[0]
        )

    step, base = 1e-6, spreads(np.zeros(len(tenors)))
    jacobian = np.array([spreads(step * row) - base for row in np.eye(len(tenors))]).T / step
    return [integral(hazards) for hazards in size * np.linalg.pinv(jacobian).T]
