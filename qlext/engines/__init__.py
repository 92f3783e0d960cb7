"""Pricing engines."""
