"""repair-rate: how fast to repair, for each number of failed units (Metwally)."""
