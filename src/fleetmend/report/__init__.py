"""Answers as terminal text, plots and pages."""
