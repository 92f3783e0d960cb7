"""A coupon's terms in one step.

Each call into QuantLib takes one to three microseconds, and a coupon has a dozen terms. The terms are plain members
of the C++ object, so their places are found once, on samples of that very class and against QuantLib's own accessors.
Where a place is not found, or no samples are given, the accessors are called.
"""

import ctypes
import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from qlext.instruments.reading.cpp_types import address_of

Terms = TypeVar("Terms", bound=tuple)
_LARGEST_OFFSET = 512


class Member(NamedTuple):
    format: str  # as in the `struct` module
    get: Callable[[Any], Any]


def _date(accessor: str) -> Member:
    return Member("i", lambda coupon: getattr(coupon, accessor)().serialNumber())


def _pointer(accessor: str) -> Member:
    return Member("P", lambda coupon: address_of(getattr(coupon, accessor)()))


_MEMBERS = {
    "pay": _date("date"),
    "accrual_start": _date("accrualStartDate"),
    "accrual_end": _date("accrualEndDate"),
    "ex_coupon": _date("exCouponDate"),
    "fixing": _date("fixingDate"),
    "observation_start": _date("rateComputationStartDate"),
    "observation_end": _date("rateComputationEndDate"),
    "nominal": Member("d", operator.methodcaller("nominal")),
    "gearing": Member("d", operator.methodcaller("gearing")),
    "spread": Member("d", operator.methodcaller("spread")),
    "fixing_days": Member("I", operator.methodcaller("fixingDays")),
    "in_arrears": Member("B", operator.methodcaller("isInArrears")),
    "compounds_spread": Member("B", operator.methodcaller("compoundSpreadDaily")),
    "shifts_observations": Member("B", operator.methodcaller("applyObservationShift")),
    "index_address": _pointer("index"),
    "pricer_address": _pointer("pricer"),
}


def find_offset(format: str, addresses: Sequence[int], values: Sequence[Any]) -> int | None:
    """The first place at which each of the objects holds its value."""
    size, wanted = struct.calcsize(format), [struct.pack(format, value) for value in values]
    for offset in range(0, _LARGEST_OFFSET, size):
        if all(ctypes.string_at(at + offset, size) == value for at, value in zip(addresses, wanted, strict=True)):
            return offset
    return None


class Layout(Generic[Terms]):
    """Reads the named tuple `terms` from flows of one C++ class. Dates are serial numbers.

    `downcast` gives a flow its accessors. The `samples` differ in every term, and no two terms of one are equal.
    """

    def __init__(self, terms: type[Terms], downcast: Callable[[Any], Any], samples: Sequence[Any] = ()) -> None:
        self._terms, self._downcast = terms, downcast
        self._members = [_MEMBERS[name] for name in terms._fields]  # type: ignore[attr-defined]
        self.is_direct = bool(samples) and self._find_places(samples)

    def read(self, flow: Any, address: int) -> Terms:
        if self.is_direct:
            return tuple.__new__(self._terms, self._in_order(self._unpack(self._bytes_at(address))))
        return self.read_by_accessors(flow)

    def read_by_accessors(self, flow: Any) -> Terms:
        coupon = self._downcast(flow)
        return tuple.__new__(self._terms, [member.get(coupon) for member in self._members])

    def _find_places(self, samples: Sequence[Any]) -> bool:
        addresses, places = [address_of(sample) for sample in samples], {}
        for number, member in enumerate(self._members):
            offset = find_offset(member.format, addresses, [member.get(sample) for sample in samples])
            if offset is None or offset in places:
                return False
            places[offset] = number
        format = ""
        for offset in sorted(places):
            format += f"{offset - struct.calcsize(format)}x{self._members[places[offset]].format}"
        stored = [places[offset] for offset in sorted(places)]
        self._unpack = struct.Struct(format).unpack
        self._bytes_at = (ctypes.c_char * struct.calcsize(format)).from_address
        self._in_order = operator.itemgetter(*map(stored.index, range(len(stored))))
        return True
