"""Opening, axes, missing values and writing: the only layer that knows files. Private."""
