"""Control limits. Private: use ``xsop.control_limit``."""
