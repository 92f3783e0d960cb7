"""FX contracts that remember the path of their exchange rate: barriers, touches and target redemption forwards.

Rates, levels and strikes are units of the pair's second (domestic) currency for one of its first (foreign) currency.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import QuantLib as ql

from qlext import checks
from qlext.errors import InputError
from qlext.instruments.priced import PythonInstrument, _TakesPythonEngines
from qlext.market.dates import DateLike, as_date

LastGain = Literal["exact", "full", "nil"]


@dataclass(frozen=True)
class Barriers:
    """A rate at or below `lower`, or at or above `upper`, is a hit. A side without a barrier has 0 or infinity."""

    lower: float
    upper: float
    knocks_in: bool
    at_expiry: bool = False
    touched: bool = False

    def __post_init__(self) -> None:
        for name in ("at_expiry", "touched"):
            checks.one_of(name, getattr(self, name), (False, True))
        if not self.lower < self.upper:
            raise InputError(f"the lower barrier is {self.lower} and the upper is {self.upper}; give the lower first")
        if self.at_expiry and self.touched:
            raise InputError("touched is True, but a barrier with at_expiry=True cannot be hit earlier; drop one")


class _HasBarriers(_TakesPythonEngines):
    barriers: Barriers
    rebate: float
    rebate_at_expiry: bool

    def terms_beyond_quantlib(self) -> list[str]:
        """The arguments that were given and that QuantLib's class has no place for."""
        given = {
            "at_expiry": self.barriers.at_expiry,
            "touched": self.barriers.touched,
            "rebate_at_expiry": self.rebate_at_expiry and self.rebate and not self.barriers.knocks_in,
        }
        return [name for name, value in given.items() if value]

    def setPricingEngine(self, engine: Any) -> None:
        """Takes a QuantLib engine, or any object with `calculate(instrument)`."""
        if isinstance(engine, ql.PricingEngine) and (terms := self.terms_beyond_quantlib()):
            raise InputError(f"QuantLib's engines would ignore {' and '.join(terms)}; use qlext.FdFxEngine")
        super().setPricingEngine(engine)


class FxBarrierOption(_HasBarriers, ql.BarrierOption):
    """A `ql.BarrierOption` on one unit of foreign currency that keeps its barrier and takes qlext's engines.

    Parameters
    ----------
    barrierType
        `ql.Barrier.DownIn`, `UpIn`, `DownOut` or `UpOut`.
    barrier
        In domestic currency for one unit of foreign.
    rebate
        In domestic currency. A knock-out pays it when it is hit, and a knock-in at expiry if it never was.
    payoff, exercise
        A plain vanilla, cash-or-nothing or asset-or-nothing payoff, and a `ql.EuropeanExercise`.
    at_expiry
        Whether the barrier is looked at on the expiry date alone, and not at every moment until then.
    touched
        Whether the barrier was hit before today.
    rebate_at_expiry
        Whether a knock-out's rebate waits until expiry.
    """

    def __init__(
        self,
        barrierType: int,
        barrier: float,
        rebate: float,
        payoff: ql.StrikedTypePayoff,
        exercise: ql.Exercise,
        *,
        at_expiry: bool = False,
        touched: bool = False,
        rebate_at_expiry: bool = False,
    ) -> None:
        kinds = ql.Barrier.DownIn, ql.Barrier.UpIn, ql.Barrier.DownOut, ql.Barrier.UpOut
        self.barrier_type = checks.one_of("barrierType", barrierType, kinds)
        self.barrier, self.rebate = checks.positive("barrier", barrier), checks.finite("rebate", rebate)
        super().__init__(barrierType, self.barrier, self.rebate, payoff, exercise)
        is_up = barrierType in (ql.Barrier.UpIn, ql.Barrier.UpOut)
        lower, upper = (0.0, self.barrier) if is_up else (self.barrier, math.inf)
        knocks_in = barrierType in (ql.Barrier.DownIn, ql.Barrier.UpIn)
        self.barriers = Barriers(lower, upper, knocks_in, at_expiry, touched)
        self.rebate_at_expiry = checks.one_of("rebate_at_expiry", rebate_at_expiry, (False, True))


class FxDoubleBarrierOption(_HasBarriers, ql.DoubleBarrierOption):
    """A `ql.DoubleBarrierOption` on one unit of foreign currency that keeps its barriers and takes qlext's engines.

    Parameters
    ----------
    barrierType
        `ql.DoubleBarrier.KnockIn` or `KnockOut`. Either barrier does it.
    barrier_lo, barrier_hi
        In domestic currency for one unit of foreign.
    rebate, payoff, exercise, at_expiry, touched, rebate_at_expiry
        As in `FxBarrierOption`.
    """

    def __init__(
        self,
        barrierType: int,
        barrier_lo: float,
        barrier_hi: float,
        rebate: float,
        payoff: ql.StrikedTypePayoff,
        exercise: ql.Exercise,
        *,
        at_expiry: bool = False,
        touched: bool = False,
        rebate_at_expiry: bool = False,
    ) -> None:
        if barrierType not in (ql.DoubleBarrier.KnockIn, ql.DoubleBarrier.KnockOut):
            raise InputError(
                f"barrierType is {barrierType!r}; give ql.DoubleBarrier.KnockIn or KnockOut. A KIKO is a single "
                "knock-out less a double knock-out"
            )
        lower, upper = checks.positive("barrier_lo", barrier_lo), checks.positive("barrier_hi", barrier_hi)
        self.barriers = Barriers(lower, upper, barrierType == ql.DoubleBarrier.KnockIn, at_expiry, touched)
        self.rebate = checks.finite("rebate", rebate)
        self.rebate_at_expiry = checks.one_of("rebate_at_expiry", rebate_at_expiry, (False, True))
        super().__init__(barrierType, lower, upper, self.rebate, payoff, exercise)


class _FxInstrument(PythonInstrument):
    def setPricingEngine(self, engine: Any) -> None:
        """Takes any object with `calculate(instrument)`."""
        if not callable(getattr(engine, "calculate", None)):
            raise InputError(f"engine is {engine!r}; give a qlext.FdFxEngine")
        super().setPricingEngine(engine)

    def _indexes(self) -> list[Any]:
        return []


class FxTouchOption(_FxInstrument):
    """Pays one unit of currency if the exchange rate touches a level before expiry, or if it never does.

    Parameters
    ----------
    kind
        "one-touch" or "no-touch".
    expiry
        The last day on which the rate is watched, and the day of payment.
    lower, upper
        The levels, in domestic currency for one unit of foreign. Give one, or both for a double touch.
    pay_at_hit
        Whether a one-touch pays when it is hit, and not at expiry.
    pays_foreign
        Whether the unit is of the foreign currency, and not of the domestic one.
    touched
        Whether a level was hit before today.
    """

    def __init__(
        self,
        kind: Literal["one-touch", "no-touch"],
        expiry: DateLike,
        *,
        lower: float | None = None,
        upper: float | None = None,
        pay_at_hit: bool = False,
        pays_foreign: bool = False,
        touched: bool = False,
    ) -> None:
        is_one_touch = checks.one_of("kind", kind, ("one-touch", "no-touch")) == "one-touch"
        if lower is None and upper is None:
            raise InputError("the touch option has no level; give lower, upper or both")
        if pay_at_hit and not is_one_touch:
            raise InputError("pay_at_hit is True, but a no-touch pays at expiry; leave it out")
        self.barriers = Barriers(
            lower=0.0 if lower is None else checks.positive("lower", lower),
            upper=math.inf if upper is None else checks.positive("upper", upper),
            knocks_in=is_one_touch,
            touched=touched,
        )
        self.expiry = as_date("expiry", expiry)
        self.pay_at_hit = checks.one_of("pay_at_hit", pay_at_hit, (False, True))
        self.pays_foreign = checks.one_of("pays_foreign", pays_foreign, (False, True))


class FxTarf(_FxInstrument):
    """A target redemption forward on one unit of foreign currency for each fixing, as its client holds it.

    On each fixing a client who buys gains max(rate - strike, 0) and loses `leverage` x max(strike - rate, 0), in
    domestic currency. The contract ends when the gains add up to `target`. The bank holds a negative quantity.

    Parameters
    ----------
    fixing_dates
        In order, with those that have passed.
    strike
        In domestic currency for one unit of foreign: one number, or one for each fixing.
    target
        In the unit of the strike: 0.15 is 15 cents for each unit of notional. `math.inf` is no target.
    leverage
        The multiple of the notional on which the client loses.
    client_buys
        Whether the client buys the foreign currency. One who sells gains below the strike and loses above it.
    last_gain
        What the fixing that reaches the target pays: the "exact" rest of the target, its "full" gain, or "nil".
    payment_dates
        One for each fixing. The default is the fixing dates.
    fixings
        The rate on each fixing date that has passed. `ql.ExchangeRateManager` is asked for those that are left out.
    """

    def __init__(
        self,
        fixing_dates: Iterable[DateLike],
        strike: float | Sequence[float],
        target: float,
        *,
        leverage: float = 1.0,
        client_buys: bool = True,
        last_gain: LastGain = "exact",
        payment_dates: Iterable[DateLike] | None = None,
        fixings: Mapping[DateLike, float] | None = None,
    ) -> None:
        self.fixing_dates = _dates("fixing_dates", fixing_dates)
        for earlier, later in itertools.pairwise(self.fixing_dates):
            if later <= earlier:
                raise InputError(f"fixing_dates has {later.ISO()} after {earlier.ISO()}; give each once, in order")
        self.payment_dates = self.fixing_dates if payment_dates is None else _dates("payment_dates", payment_dates)
        strikes: Any = [strike] * len(self.fixing_dates) if np.ndim(strike) == 0 else strike
        self.strikes = tuple(checks.positive("strike", value) for value in strikes)
        for name, given in (("strike", self.strikes), ("payment_dates", self.payment_dates)):
            if len(given) != len(self.fixing_dates):
                raise InputError(
                    f"{name} has {len(given)} entries; give one for each of {len(self.fixing_dates)} fixings"
                )
        for fixing, payment in zip(self.fixing_dates, self.payment_dates, strict=True):
            if payment < fixing:
                raise InputError(f"the fixing of {fixing.ISO()} is paid on {payment.ISO()}; give a day no earlier")
        self.target = math.inf if target == math.inf else checks.positive("target", target)
        self.leverage = checks.non_negative("leverage", leverage)
        self.client_buys = checks.one_of("client_buys", client_buys, (False, True))
        self.last_gain = checks.one_of("last_gain", last_gain, ("exact", "full", "nil"))
        if fixings is not None and not hasattr(fixings, "items"):
            raise InputError(f"fixings is {fixings!r}; give a dict of rates by date")
        self.fixings = {
            as_date("a key of fixings", date): checks.positive(f"the fixing of {date}", rate)
            for date, rate in (() if fixings is None else fixings.items())
        }


def _dates(name: str, dates: Any) -> tuple[ql.Date, ...]:
    listed = () if isinstance(dates, str) or not isinstance(dates, Iterable | ql.Schedule) else tuple(dates)
    if not listed:
        raise InputError(f"{name} is {dates!r}; give a list of dates")
    return tuple(as_date(f"one of {name}", date) for date in listed)
