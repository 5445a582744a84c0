"""Auditing an archive: ``dataset`` measures it in one read, and ``review`` turns the measures into findings."""
