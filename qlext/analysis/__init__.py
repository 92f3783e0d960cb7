"""Studies built on engines and calibrations."""
