"""What the public calls return: plain data, and how it is shown."""
