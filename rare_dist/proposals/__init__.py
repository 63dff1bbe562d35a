"""How to tilt: every method is a recipe for the plain arrays that the kernels read."""
