"""A failure log as spells of observation, and the words and options by which it is read."""
