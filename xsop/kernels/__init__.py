"""Compiled loops and plain NumPy: serial, GIL released, compiled on first use. Private."""
