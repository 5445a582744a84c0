"""Kriging, the LASSO and simulated runs, for station networks."""
