"""The form that every chart has, and its events."""
