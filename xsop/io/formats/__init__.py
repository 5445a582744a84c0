"""One module for each file format that can be read. ``registry`` chooses one, and ``common`` has what they share."""
