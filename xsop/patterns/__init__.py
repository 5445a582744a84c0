"""From a cube to counts, maps and frequencies, and the statistics of counts."""
