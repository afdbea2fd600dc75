"""spares: the stock of line-replaceable units that keeps a fleet available (Marie)."""
