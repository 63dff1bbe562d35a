"""Following a probability through time."""
