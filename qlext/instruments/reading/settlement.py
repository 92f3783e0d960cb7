"""The settlement of the swaptions that do not give it back, which decides whether exposure outlasts exercise."""

import ctypes
import functools
import itertools
from typing import Any

import QuantLib as ql

from qlext.instruments.reading.cpp_types import UNKNOWN_BUILD, address_of
from qlext.instruments.reading.layouts import find_offset


def hidden_settlement(swaption: ql.NonstandardSwaption | ql.FloatFloatSwaption) -> tuple[int, int]:
    """Its type and its method."""
    offsets = _offsets(
        ql.NonstandardSwaption if isinstance(swaption, ql.NonstandardSwaption) else ql.FloatFloatSwaption
    )
    kind, method = (ctypes.c_int.from_address(address_of(swaption) + offset).value for offset in offsets)
    return kind, method


@functools.cache
def _offsets(swaption_class: Any) -> list[int]:
    """Found on a sample for each pair of a type and a method."""
    dates = ql.Schedule([ql.Date(3, 1, 2000), ql.Date(3, 4, 2000)])
    index, day_counter = ql.Euribor3M(), ql.Actual360()
    if swaption_class is ql.NonstandardSwaption:
        floating = dates, index, [1.0], [0.0], day_counter
        swap = ql.NonstandardSwap(ql.Swap.Payer, [1.0], [1.0], dates, [0.0], day_counter, *floating)
    else:
        swap = ql.FloatFloatSwap(ql.Swap.Payer, [1.0], [1.0], dates, index, day_counter, dates, index, day_counter)
    pairs = list(itertools.product(range(2), range(4)))
    samples = [swaption_class(swap, ql.EuropeanExercise(dates[0]), *pair) for pair in pairs]
    offsets = [find_offset("i", list(map(address_of, samples)), values) for values in zip(*pairs, strict=True)]
    if None in offsets:
        raise RuntimeError(UNKNOWN_BUILD)
    return [offset for offset in offsets if offset is not None]
