"""From stored bytes to cells."""
