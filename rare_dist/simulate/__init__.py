"""Time steps: the schemes, the mesh, the event's bridges, and paths with no steering."""
