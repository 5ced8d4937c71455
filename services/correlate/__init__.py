"""The cause of each fade, and events."""
