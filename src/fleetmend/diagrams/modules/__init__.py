"""Modular decomposition: a block diagram as a tree of independent modules. Start at `decomposition`."""
