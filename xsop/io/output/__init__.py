"""Safe writing and appending."""
