"""From a cube to a stored audit. This is the only part of the audit that reads cells."""
