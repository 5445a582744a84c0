"""Monte Carlo and bootstrap loops, for control limits."""
