"""Reading a failure log, from a table in any usual layout. Start at `reader`."""
