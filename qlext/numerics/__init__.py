"""Arrays only: random numbers, Black formulas, piecewise functions and correlation matrices."""
