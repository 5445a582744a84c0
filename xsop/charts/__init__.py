"""From a cube to counts, and from counts to a chart. Private: use the ``sop`` accessor."""
