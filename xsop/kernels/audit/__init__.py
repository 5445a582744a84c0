"""The audit's loops: bit planes of frames, counts by tile, and contrasts between frames."""
