"""`serve` and `demo`: the services in one process."""
