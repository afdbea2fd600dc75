"""Reliability block diagrams, and the choices that can be made for their components."""
