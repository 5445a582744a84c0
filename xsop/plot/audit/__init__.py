"""The pictures and the report of an audit."""
