"""The decision process behind each arrival model: its shares of time and its relative values."""
