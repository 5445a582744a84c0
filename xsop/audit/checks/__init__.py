"""From a stored audit to suspects."""
