"""From a grid of cells to checked columns and rows. Start at `reader`."""
