"""The only folder that knows files."""
