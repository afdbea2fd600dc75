"""The problem's mathematics: the long-run cost of a policy, by the renewal-reward theorem."""
