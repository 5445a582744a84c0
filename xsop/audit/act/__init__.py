"""From findings to what a user acts on: a table and flags."""
