"""The former name of `parts.payment_derivatives`, for `quotes.payments`."""

from qlext.engines.xva.valuers.parts.payment_derivatives import add_power_sums  # noqa: F401
