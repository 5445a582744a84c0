"""Tests of independence and trend. Private: use the ``sop`` accessor."""
