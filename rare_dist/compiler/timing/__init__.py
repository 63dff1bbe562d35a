"""What a model does in time: where it jumps, how fast it changes between jumps, and which inputs it reads."""
