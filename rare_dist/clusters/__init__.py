"""The kinds of cluster that ``connect`` can start or join, their files, and the doctor."""
