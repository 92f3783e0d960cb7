"""Fits of models to quotes and histories."""
