"""The vector type, its elementary functions and its random streams."""
