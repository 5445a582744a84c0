"""Simulated fields, and runs of a chart over them."""
