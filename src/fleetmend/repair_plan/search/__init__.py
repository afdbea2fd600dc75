"""The exact search over the modules at the top of a system. `rounds` is the way in."""
