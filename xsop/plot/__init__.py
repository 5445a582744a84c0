"""Pictures of charts and maps. Private: use the ``sop`` accessor."""
