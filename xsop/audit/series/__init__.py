"""The stored series along time, and tools for them: seasons, robust scale and steps."""
