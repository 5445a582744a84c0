"""The stored maps, and tools for them: shapes that stand out, and their history."""
