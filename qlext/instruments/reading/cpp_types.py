"""Telling QuantLib's C++ classes apart where its Python interface cannot.

A leg hands out every flow as a `CashFlow`, and has no cast that separates a capped coupon from a plain one; the
same holds for payoffs and for exercises with a rebate. Guessing from values would silently drop a cap that is
far out of the money. Objects of one C++ class share a virtual table, so its address identifies the class.
"""

import ctypes
import functools
from typing import Any

import QuantLib as ql

_word_at = ctypes.c_size_t.from_address


def cpp_type(wrapped: Any) -> int:
    """SWIG holds a shared pointer, whose first word points to the object, whose first word is its virtual table."""
    return _word_at(_word_at(int(wrapped.this)).value).value


@functools.cache
def known_types() -> dict[int, str]:
    start, end = ql.Date(3, 1, 2000), ql.Date(3, 4, 2000)
    ibor = ql.IborCoupon(end, 1.0, start, end, 2, ql.Euribor3M())
    fixed = [ql.SimpleCashFlow(1.0, end), ql.Redemption(1.0, end), ql.AmortizingPayment(1.0, end)]
    samples = {
        "fixed": [*fixed, ql.FixedRateCoupon(end, 1.0, 0.0, ql.Actual360(), start, end)],
        "ibor": [ibor],
        "overnight": [ql.OvernightIndexedCoupon(end, 1.0, start, end, ql.Eonia())],
        "capped or floored coupon": [
            ql.CappedFlooredCoupon(ibor, 1.0),
            ql.CappedFlooredIborCoupon(end, 1.0, start, end, 2, ql.Euribor3M()),
        ],
        "CMS coupon": [ql.CmsCoupon(end, 1.0, start, end, 2, ql.EuriborSwapIsdaFixA(ql.Period("5Y")))],
        "vanilla": [ql.PlainVanillaPayoff(ql.Option.Call, 1.0)],
        "cash-or-nothing": [ql.CashOrNothingPayoff(ql.Option.Call, 1.0, 1.0)],
        "asset-or-nothing": [ql.AssetOrNothingPayoff(ql.Option.Call, 1.0)],
        "European": [ql.EuropeanExercise(end)],
        "Bermudan": [ql.BermudanExercise([end])],
        "American": [ql.AmericanExercise(start, end)],
    }
    types = {cpp_type(sample): name for name, group in samples.items() for sample in group}
    if len(types) != sum(map(len, samples.values())) or cpp_type(ql.Leg([ibor])[0]) != cpp_type(ibor):
        raise RuntimeError("qlext cannot identify cash flows in this build of QuantLib; please report it")
    return types


def kind_of(wrapped: Any) -> str | None:
    return known_types().get(cpp_type(wrapped))
