"""What each service does with a call, from bytes to bytes."""
