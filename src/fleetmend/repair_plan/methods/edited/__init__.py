"""Solves a model that the user has edited. Start at `routes`, which picks the way to do it.

The main way is the *pattern search*. `reading` reads the edits as linear rows, and `columns` writes those
over the patterns of each module. That gives a multiple-choice `program`, which `search` solves with the
bounds of `decomposition`.
"""
