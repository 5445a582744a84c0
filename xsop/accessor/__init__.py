"""The ``sop`` accessor."""
