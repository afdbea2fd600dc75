"""Failure logs, the intensities fitted to them, and the tests of those fits."""
