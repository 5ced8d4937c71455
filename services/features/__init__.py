"""The filter's parameters for each second, from a sliding window."""
