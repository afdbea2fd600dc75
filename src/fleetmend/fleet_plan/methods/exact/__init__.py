"""The exact method, a decomposition over systems. Start with solve.py, which gives the outline."""
