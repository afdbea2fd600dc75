"""The chains behind the two arrival models: their shares of time and their relative values."""
