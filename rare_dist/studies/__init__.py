"""What is built from many runs: sweeps, tracks and the bootstrap."""
