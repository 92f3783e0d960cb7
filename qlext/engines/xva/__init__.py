"""Exposure, collateral and valuation adjustments."""
