"""The former name of `parts.unfixed_payments`, for `quotes.payments`."""

from qlext.engines.xva.valuers.parts.unfixed_payments import Polynomials, contract, polynomials  # noqa: F401
