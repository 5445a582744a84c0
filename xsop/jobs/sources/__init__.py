"""Where the frames of a job come from: gridded files, or a table of events."""
