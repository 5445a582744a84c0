"""An archive into a stored result: batches, appending and recomputing."""
