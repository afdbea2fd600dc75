"""overhaul: when to overhaul a repairable unit, at a hard time, a soft time or both (West 1996)."""
