"""θ for each sample."""
