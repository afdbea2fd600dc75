"""Beam search with backtracking, and the dominance tests that keep it small."""
