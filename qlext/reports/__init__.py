"""Plots, and the report of a job: its page and its tables."""
