"""Backward induction on the one state of a Gaussian rate, for prices today and for values on paths."""
