"""The memory that an object's arrays take."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def array_bytes(holder: Any, counted: set[int]) -> int:
    """Of the arrays in qlext's objects and in containers, except those whose ids are `counted`, to which it adds."""
    if id(holder) in counted:
        return 0
    if isinstance(holder, np.ndarray):
        counted.add(id(holder))
        return holder.nbytes
    members: Iterable[Any]
    if isinstance(holder, dict):
        members = holder.values()
    elif isinstance(holder, list | tuple):
        members = holder
    elif type(holder).__module__.startswith("qlext.") and hasattr(holder, "__dict__"):
        members = vars(holder).values()
    else:
        return 0
    counted.add(id(holder))
    return sum(array_bytes(member, counted) for member in members)
