"""Patterns and variograms along time, for every pixel at once."""
