"""Failure logs, the intensities fitted to them, and the tests of those fits.

`logs` reads a table into a `Log`, and `observed` holds what a fit sees of it. `fitting` estimates the models
of `intensity` and `kijima`. `result` joins these steps, and adds `hypotheses`, `nonparametric` and
`diagnostics`. `describe`, `charts` and `ranking` present the answer. `wear` does the same for readings.
"""
