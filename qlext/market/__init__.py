"""Curves, spots and credit, held as QuantLib handles and built with QuantLib's helpers."""
