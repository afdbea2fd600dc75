"""What one cell or heading says: text, numbers, dates and units, as people write them."""
