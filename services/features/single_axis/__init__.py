"""The features of thesis 000."""
