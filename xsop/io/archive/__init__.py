"""Many files as one lazy cube."""
