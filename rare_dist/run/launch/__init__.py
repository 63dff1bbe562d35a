"""The kinds of cluster that ``connect`` can start or join, and the files that describe them."""
