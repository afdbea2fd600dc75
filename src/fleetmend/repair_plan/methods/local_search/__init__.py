"""Local search by Birnbaum importance, which `greedy`, `ga` and the exact methods all start from."""
