"""What changes or reads a running fleet."""
