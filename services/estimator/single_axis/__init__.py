"""The filter of thesis 000."""
