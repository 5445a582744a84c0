"""CSV files and DataFrames: point events and station tables."""
