"""The exact search. Start at `solve`, and then `rounds`."""
