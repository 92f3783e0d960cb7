"""The package's error and warning."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that qlext refuses. The message names the input, its value and the remedy."""


class QlextWarning(UserWarning):
    """Input that qlext accepts but that is probably not what was meant."""


@contextmanager
def blame(place: str) -> Iterator[None]:
    """Put the place in front of an error, QuantLib's too."""
    try:
        yield
    except (InputError, RuntimeError) as error:
        raise InputError(f"{place}: {error}") from None
