"""The former name of `parts.series`, for `quotes.payments`."""

from qlext.engines.xva.valuers.parts.series import polynomial  # noqa: F401
