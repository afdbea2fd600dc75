"""What the methods share: the best split of each total stock, and marginal analysis over those totals."""
