"""What is asked: the SDE, the initial law and the event."""
