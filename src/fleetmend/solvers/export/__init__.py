"""Pyomo models as .lp, .mps and .nl files. Start at `writing`."""
