"""One run: its stop rule, its chunks and its driver."""
