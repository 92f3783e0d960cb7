"""Which QuantLib is installed, for the few things that the older ones lack."""

import functools
import re

import QuantLib as ql

from qlext.errors import InputError


@functools.cache  # it is asked for each coupon
def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def has_quantlib(version: str) -> bool:
    """Whether the installed one is this one, such as "1.41", or later."""
    return _numbers(ql.__version__) >= _numbers(version)


def require_quantlib(version: str, subject: str) -> None:
    if not has_quantlib(version):
        raise InputError(f"{subject} needs QuantLib {version} or later, and {ql.__version__} is installed; upgrade it")
