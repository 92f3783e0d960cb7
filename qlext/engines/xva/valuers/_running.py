"""The former name of `parts.running_coupons`, for `quotes.payments`."""

from qlext.engines.xva.valuers.parts.running_coupons import (  # noqa: F401
    COMPOUNDED,
    COMPOUNDING,
    FIXED,
    Running,
    advance,
    find_growth,
    write_short_bonds,
)
