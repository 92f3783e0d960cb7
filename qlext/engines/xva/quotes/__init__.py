"""Sensitivities of the adjustments to any number of quotes and parameters, in one pass over the paths."""
