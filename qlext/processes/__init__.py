"""Dynamics of rates and exchange rates."""
