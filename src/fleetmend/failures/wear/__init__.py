"""Wear that is measured, and the gamma process fitted to it.

`reader` reads a table into the `paths` of its parts, `gamma` fits them, and `doubts` tests that fit. `result`
joins these steps, and `present` has the words and the chart.
"""
