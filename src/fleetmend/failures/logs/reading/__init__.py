"""From a table in any usual layout to a log. Start at `reader`."""
