"""QuantLib instruments whose `setPricingEngine` also takes an engine written in Python."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import QuantLib as ql

from qlext.display import ShownAsTable
from qlext.errors import InputError
from qlext.instruments.reading.cpp_types import flows_of
from qlext.market.dates import today


@dataclass(frozen=True)
class PricingResult(ShownAsTable):
    """What an engine's `calculate` returns. Errors are Monte Carlo standard errors; what it does not give is None."""

    npv: float
    npv_error: float = 0.0
    delta: float | None = None
    delta_error: float = 0.0
    gamma: float | None = None
    gamma_error: float = 0.0
    vega: float | None = None
    variance_sensitivity: float | None = None
    variance_sensitivity_error: float = 0.0


class _PythonEngineSlot:
    """An engine with `calculate(instrument)`, and its result until an input moves.

    The result is kept only if the engine lists its handles in `observables()`.
    """

    def __init__(self, engine: Any, indexes: Iterable[Any]) -> None:
        self.engine = engine
        self._results: dict[int, PricingResult] = {}  # by evaluation date, of which a fixed-date curve sends no notice
        self._observer = ql.Observer(self._results.clear) if hasattr(engine, "observables") else None
        if self._observer:
            for observable in (*engine.observables(), *indexes):
                self._observer.registerWith(observable)

    def forget(self) -> None:
        self._results.clear()

    def result(self, instrument: Any) -> PricingResult:
        day = today().serialNumber()
        if self._observer is None or day not in self._results:
            result = self.engine.calculate(instrument)
            self._results.clear()
            self._results[day] = result if hasattr(result, "npv") else PricingResult(float(result))
        return self._results[day]


def _from_either_engine(method: str, field: str) -> Any:
    def read(self: Any) -> float:
        if self._slot is None:
            return getattr(super(_TakesPythonEngines, self), method)()
        value = getattr(self._slot.result(self), field, None)
        if value is None:
            raise InputError(f"{type(self._slot.engine).__name__} does not give {method}(); use another engine")
        return value

    read.__name__ = method
    return read


class _TakesPythonEngines:
    _slot: _PythonEngineSlot | None = None

    def setPricingEngine(self, engine: Any) -> None:
        """Takes a QuantLib engine, or any object with `calculate(instrument)`."""
        if isinstance(engine, ql.PricingEngine):
            ql.Instrument.setPricingEngine(self, engine)
            self._slot = None
        elif callable(getattr(engine, "calculate", None)):
            self._slot = _PythonEngineSlot(engine, self._indexes())
            ql.Instrument.setPricingEngine(self, None)  # or results it lacks would come from the previous engine
        else:
            raise InputError(f"engine is {engine!r}; give a QuantLib engine or an object with calculate(instrument)")

    def recalculate(self) -> None:
        if self._slot is None:
            ql.Instrument.recalculate(self)
        else:
            self._slot.forget()

    def _indexes(self) -> list[Any]:
        return []

    NPV = _from_either_engine("NPV", "npv")
    errorEstimate = _from_either_engine("errorEstimate", "npv_error")


class Swaption(_TakesPythonEngines, ql.Swaption):
    """A `ql.Swaption` that takes qlext's engines as well as QuantLib's."""

    def _indexes(self) -> list[Any]:
        return indexes_of(legs_of(self.underlying()))


class NonstandardSwaption(_TakesPythonEngines, ql.NonstandardSwaption):
    """A `ql.NonstandardSwaption` that takes qlext's engines as well as QuantLib's."""

    def _indexes(self) -> list[Any]:
        return indexes_of(legs_of(self.underlyingSwap()))


class Swap(_TakesPythonEngines, ql.Swap):
    """A `ql.Swap` that takes qlext's engines, which value capped, in-arrears and CMS coupons, as well as QuantLib's."""

    def _indexes(self) -> list[Any]:
        return indexes_of(legs_of(self))


class FxOption(_TakesPythonEngines, ql.VanillaOption):
    """A `ql.VanillaOption` on one unit of foreign currency that takes qlext's engines as well as QuantLib's."""

    delta = _from_either_engine("delta", "delta")
    gamma = _from_either_engine("gamma", "gamma")
    vega = _from_either_engine("vega", "vega")


class _OnFloatingLeg(_TakesPythonEngines):
    def _indexes(self: Any) -> list[Any]:
        return indexes_of([self.floatingLeg()])


class Cap(_OnFloatingLeg, ql.Cap):
    """A `ql.Cap` that takes qlext's engines as well as QuantLib's."""


class Floor(_OnFloatingLeg, ql.Floor):
    """A `ql.Floor` that takes qlext's engines as well as QuantLib's."""


class Collar(_OnFloatingLeg, ql.Collar):
    """A `ql.Collar` that takes qlext's engines as well as QuantLib's."""


class PythonInstrument:
    """An instrument that QuantLib does not have, so that only an engine written in Python can value it."""

    _slot: _PythonEngineSlot | None = None

    def setPricingEngine(self, engine: Any) -> None:
        """Takes any object with `calculate(instrument)`."""
        if not callable(getattr(engine, "calculate", None)):
            raise InputError(f"engine is {engine!r}; give a qlext.GaussianRateEngine")
        self._slot = _PythonEngineSlot(engine, self._indexes())

    def NPV(self) -> float:
        if self._slot is None:
            raise InputError(f"the {type(self).__name__} has no engine; call setPricingEngine first")
        return self._slot.result(self).npv

    def _indexes(self) -> list[Any]:
        raise NotImplementedError


def legs_of(swap: Any) -> list[Any]:
    return [swap.leg(number) for number in range(swap.numberOfLegs())]


def indexes_of(legs: Iterable[Any]) -> list[Any]:
    coupons = (ql.as_floating_rate_coupon(flow) for leg in legs for flow in flows_of(leg))
    return [coupon.index() for coupon in coupons if coupon is not None]
