"""What each component can be given, as arrays, and which of it is worth considering."""
