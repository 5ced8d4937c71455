"""Users' files: recordings and patterns."""
